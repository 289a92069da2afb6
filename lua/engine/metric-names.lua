-- The job names that have metrics, and their past. When a name is first counted in a new minute, its totals
-- so far are put aside, so the counts of a minute are the difference between two totals.

local MAX_NAMES = 100
-- An hour, and the totals that it starts from.
local SNAPSHOTS = 61

-- The field and the packed totals that a name which has none is to be counted in.
function MetricNames.open(name)
  if queue.names >= MAX_NAMES then
    name = '(other)'
  end
  local field = 'metric:' .. name
  local packed = thisCall.metrics and thisCall.metrics[field] or read('HGET', keys.meta, field)
  if not packed then
    queue.names = queue.names + 1
    Index.add(Index.scope('metric', ''), name)
  end
  return field, packed or struct.pack(Metrics.PACKED, 0, 0, 0, 0, 0, 0, 0, 0)
end

function MetricNames.putAside(field, totals)
  local name = string.sub(field, #'metric:' + 1)
  local past = Documents.get('minutes', name) or {}
  past[#past + 1] = totals
  if #past > SNAPSHOTS then
    table.remove(past, 1)
  end
  Documents.set('minutes', name, past)
end

function MetricNames.totals(name)
  local t = {}
  t.minute, t.completed, t.runs, t.ran, t.waited, t.failed, t.retried, t.cancelled =
    struct.unpack(Metrics.PACKED, read('HGET', keys.meta, 'metric:' .. name))
  return t
end
