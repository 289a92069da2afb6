-- Makes a script safe to run twice, and ends it.
--
-- A client sends each changing call in a lane, one at a time and numbered. The lane's receipt,
-- "<number> <time> <answer>", is that of its last call, so one that comes again gets that answer and changes
-- nothing.

local RECEIPT_LIFE = 3600000

local function numberOf(receipt)
  return receipt and tonumber(string.match(receipt, '^%d+')) or 0
end

-- Writes out all that the call has changed.
function Call.commit()
  flushTexts()
  for _, flushModule in ipairs(run.flushes) do
    flushModule()
  end
  if run.wake or run.sooner then
    write('ZADD', keys.wake, '0', 'wake')
  end
  local configured = next(settings) and cjson.encode(settings) or false
  if configured ~= storedSettings then
    write(configured and 'HSET' or 'HDEL', keys.meta, 'settings', configured or nil)
  end
  if not storedVersion then
    write('HSET', keys.meta, 'version', VERSION)
  end
  -- stylua: ignore
  write('HSET', keys.meta, 'counters', struct.pack(COUNTERS, queue.changes + 1, queue.head, queue.tail,
    queue.holes, queue.ranked, queue.backlog, queue.active, queue.due, queue.nextRun, queue.revoked,
    queue.sequence, queue.names))
  for _, command in pairs(buffers) do
    send(command)
  end
end

-- Runs `body` unless this call has run before. A body that refuses must do so before it writes.
-- `grows` says that Redis may turn the call away at maxmemory. Returns the reply and, on a first run, the answer.
function Call.once(body, grows)
  local last, after = numberOf(storedReceipt), request.after
  if last == request.number then
    -- Writing gives a WAIT that follows something to wait for, and removing first allows it at maxmemory.
    redis.call('HDEL', keys.meta, receiptField)
    redis.call('HSET', keys.meta, receiptField, storedReceipt)
    return { now, string.match(storedReceipt, '^%d+ %d+ (.*)$') }
  elseif request.number < last or now - request.sentAt > RECEIPT_LIFE / 2 then
    -- A call this old may have outlived its receipt.
    return { now, '{"refused":"stale"}' }
  elseif after and numberOf(read('HGET', keys.meta, 'receipt:' .. after.lane)) < after.number then
    return { now, '{"refused":"early"}' }
  end

  if not grows then
    -- At maxmemory, Redis judges a script by its first write: after a removal, it lets the rest through.
    redis.call('HDEL', keys.meta, '')
  end
  local answer = body()
  if answer.refused then
    return { now, cjson.encode(answer) }
  end
  if not storedReceipt then
    Timers.set('receipt', request.lane, now + RECEIPT_LIFE)
    -- Each new receipt pays for a sweep, so they do not pile up in a queue that has no worker.
    Timers.runDue()
  end
  if run.hasChores then
    Chores.run()
  end
  if run.unsettled then
    answer.unsettled = true
  end
  local text = cjson.encode(answer)
  write('HSET', keys.meta, receiptField, string.format('%d %d ', request.number, now) .. text)
  Call.commit()
  return { now, text }, answer
end

function Call.expireReceipt(lane)
  local receipt = read('HGET', keys.meta, 'receipt:' .. lane)
  local time = lane == request.lane and now or tonumber(string.match(receipt or '', '^%d+ (%d+)'))
  if time and time + RECEIPT_LIFE > now then
    Timers.set('receipt', lane, time + RECEIPT_LIFE)
  else
    write('HDEL', keys.meta, 'receipt:' .. lane)
  end
end
