-- A receipt goes when its client closes, or once its lane has been silent for an hour.

Receipts.LIFE = 3600000

function Receipts.open(lane)
  Timers.set('receipt', lane, now + Receipts.LIFE)
  -- Each new receipt pays for a sweep, so they do not pile up in a queue that has no worker.
  Timers.runDue()
end

function Receipts.expire(lane)
  local receipt = read('HGET', keys.meta, 'receipt:' .. lane)
  local time = lane == request.lane and now or tonumber(string.match(receipt or '', '^%d+ (%d+)') or '')
  if time and time + Receipts.LIFE > now then
    Timers.set('receipt', lane, time + Receipts.LIFE)
  else
    write('HDEL', keys.meta, 'receipt:' .. lane)
  end
end
