-- Makes a script safe to run twice, and ends it.
--
-- A client sends each changing call in a lane, one at a time and numbered. The lane's receipt,
-- "<number> <time> <answer>", is that of its last call, so one that comes again gets that answer and changes
-- nothing.

local function numberOf(receipt)
  return receipt and string.match(receipt, '^%d+') + 0 or 0
end

-- A call that answers `unfinished` goes on in another, and what is ordered after it waits for that.
local function hasRun(call)
  local receipt = read('HGET', keys.meta, 'receipt:' .. call.lane)
  return numberOf(receipt) >= call.number and not string.find(receipt, '"unfinished":true', 1, true)
end

local function flushModules()
  if thisCall.outbox then
    Outbox.seal()
  end
  if thisCall.texts then
    Texts.flush()
  end
  for i = 1, thisCall.flushes and #thisCall.flushes or 0 do
    thisCall.flushes[i]()
  end
  if thisCall.metrics then
    Metrics.flush()
  end
  if thisCall.events then
    Events.flush()
  end
  Wait.flush()
end

-- What the prelude has read. A script or a client sets `raises` for what needs the latest version.
local function saveMeta(receipt)
  local configured = next(settings) and cjson.encode(settings) or false
  if configured ~= storedSettings then
    write(configured and 'HSET' or 'HDEL', keys.meta, 'settings', configured or nil)
  end
  local version = (thisCall.raises or request.raises) and VERSION or storedVersion or FIRST_VERSION
  if version ~= storedVersion then
    write('HSET', keys.meta, 'version', version)
  end
  -- stylua: ignore
  local counters = struct.pack(COUNTERS, queue.changes + 1, queue.head, queue.tail, queue.holes, queue.ranked,
    queue.backlog, queue.active, queue.due, queue.nextRun, queue.revoked, queue.sequence, queue.names, queue.toldAt,
    queue.bornAt)
  write('HSET', keys.meta, 'counters', counters)
  if receipt then
    write('HSET', keys.meta, receiptField, receipt)
  end
end

-- Writes out all that the call has changed, and wakes workers for it.
function Call.commit(receipt)
  flushModules()
  local wakes = thisCall.wake or thisCall.sooner
  local tellsAll = wakes and (now - queue.toldAt >= Waking.SPAN or now < queue.toldAt)
  if tellsAll then
    queue.toldAt = now
  end
  saveMeta(receipt)
  for _, command in next, buffers do
    send(command)
  end
  if thisCall.crowded then
    Claims.keepInTable(keys.statuses)
    Claims.keepInTable(keys.notes)
  end
  if wakes then
    redis.call('ZADD', keys.wake, '0', 'wake')
  end
  if tellsAll then
    Waking.tellAll()
  end
end

-- Runs `body` unless this call has run before. A body that refuses must do so before it writes.
-- `grows` says that Redis may turn the call away at maxmemory. Returns the reply and, on a first run, the answer.
function Call.once(body, grows)
  local number, last, after = request.number + 0, numberOf(storedReceipt), request.after
  if number == last then
    -- Writing gives a WAIT that follows something to wait for, and removing first allows it at maxmemory.
    redis.call('HDEL', keys.meta, receiptField)
    redis.call('HSET', keys.meta, receiptField, storedReceipt)
    return { now, string.match(storedReceipt, '^%d+ %d+ (.*)$') }
  elseif number < last or (last == 0 and now - request.sentAt > Receipts.LIFE / 2) then
    -- A call this old may have outlived its receipt.
    return { now, '{"refused":"stale"}' }
  elseif after and not hasRun(after) then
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
    Receipts.open(request.lane)
  end
  if thisCall.chores then
    Chores.run()
  end
  if thisCall.unsettled then
    answer.unsettled = true
  end
  if thisCall.outbox then
    answer.outbox = thisCall.outbox
  end
  local text = cjson.encode(answer)
  Call.commit(request.number .. ' ' .. nowText .. ' ' .. text)
  return { now, text }, answer
end
