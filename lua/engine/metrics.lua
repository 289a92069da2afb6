-- Running totals per job name, packed as doubles: the minute of the latest, completed, runs, ran, waited,
-- failed, retried and cancelled. thisCall.metrics has those that this call has changed.

Metrics.PACKED = '<dddddddd'

-- `ran` and `waited` are sums over the `count` attempts, and are absent when no attempt was made.
function Metrics.count(name, outcome, count, ran, waited)
  local field, thisMinute = 'metric:' .. name, (now - now % 60000) / 60000
  local packed = thisCall.metrics and thisCall.metrics[field] or read('HGET', keys.meta, field)
  if not packed then
    field, packed = MetricNames.open(name)
  end
  local minute, completed, runs, allRan, allWaited, failed, retried, cancelled =
    struct.unpack(Metrics.PACKED, packed)
  if minute > 0 and minute < thisMinute then
    MetricNames.putAside(field, { minute, completed, failed, retried, cancelled })
  end
  if ran then
    runs, allRan, allWaited = runs + count, allRan + ran, allWaited + waited - waited % 1
  end
  completed = completed + (outcome == 'completed' and count or 0)
  failed = failed + (outcome == 'failed' and count or 0)
  retried = retried + (outcome == 'retried' and count or 0)
  cancelled = cancelled + (outcome == 'cancelled' and count or 0)
  thisCall.metrics = thisCall.metrics or {}
  thisCall.metrics[field] =
    struct.pack(Metrics.PACKED, thisMinute, completed, runs, allRan, allWaited, failed, retried, cancelled)
end

function Metrics.flush()
  for field, packed in next, thisCall.metrics do
    write('HSET', keys.meta, field, packed)
  end
end
