-- Makes a script safe to run twice.
--
-- A client sends each changing call in a lane, one at a time and numbered. The lane's receipt holds the
-- last number and its answer, so a call that comes again gets that answer and changes nothing.

local RECEIPT_LIFE = 3600000

local function parse(receipt)
  local number, time, answer = string.match(receipt or '', '^(%d+) (%d+) (.*)$')
  return tonumber(number) or 0, tonumber(time), answer
end

local function refusal(last)
  -- A call this old may have outlived its receipt.
  if request.number < last or now - request.sentAt > RECEIPT_LIFE / 2 then
    return { refused = 'stale' }
  end
  local after = request.after
  if after and parse(redis.call('HGET', keys.meta, 'receipt:' .. after.lane)) < after.number then
    return { refused = 'early' }
  end
end

-- Runs what earlier steps left to do. rawget tells a module that has been used from one that has not.
function Call.settle()
  if rawget(modules, 'Timers') then
    Timers.runChores()
  end
  if rawget(modules, 'Groups') then
    Groups.admitAll()
  end
end

local function commit(answer)
  Call.settle()
  if rawget(modules, 'Jobs') then
    Jobs.flush()
  end
  if rawget(modules, 'Docs') then
    Docs.flush()
  end
  if run.events[1] and settings.stream then
    Events.publish()
  end
  if run.wake or run.sooner then
    redis.call('ZADD', keys.wake, '0', 'wake')
  end
  answer.unsettled = run.unsettled
  local text = cjson.encode(answer)
  queue.changes = queue.changes + 1
  local configured = next(settings) and cjson.encode(settings) or false
  if configured ~= stored.settings then
    write(configured and 'HSET' or 'HDEL', keys.meta, 'settings', configured or nil)
  end
  write('HSET', keys.meta, 'counters', packCounters())
  write('HSET', keys.meta, receiptField, string.format('%d %d %s', request.number, now, text))
  if not stored.version then
    write('HSET', keys.meta, 'version', VERSION)
  end
  for key in pairs(buffers) do
    flush(key)
  end
  return text
end

-- Runs `body` unless this call has run before. A body that refuses must do so before it writes.
-- Returns the reply and, on a first run, the answer.
function Call.once(body, grows)
  local last, _, answered = parse(stored.receipt)
  if last == request.number then
    -- Writing gives a WAIT that follows something to wait for, and removing first allows it at maxmemory.
    redis.call('HDEL', keys.meta, receiptField)
    redis.call('HSET', keys.meta, receiptField, stored.receipt)
    return { now, answered }
  end
  local answer = refusal(last)
  if not answer then
    -- At maxmemory, Redis judges a script by its first write: producers are refused, workers go on.
    if grows then
      redis.call('HSETNX', keys.meta, 'version', VERSION)
    else
      redis.call('HDEL', keys.meta, '')
    end
    answer = body()
  end
  if answer.refused then
    return { now, cjson.encode(answer) }
  end
  if not stored.receipt then
    Timers.set('receipt', request.lane, now + RECEIPT_LIFE)
    -- Each new receipt pays for a sweep, so they do not pile up in a queue that has no worker.
    Timers.runDue()
  end
  return { now, commit(answer) }, answer
end

function Call.expireReceipt(lane)
  local _, time = parse(call('HGET', keys.meta, 'receipt:' .. lane))
  if lane == request.lane then
    time = now
  end
  if time and time + RECEIPT_LIFE > now then
    Timers.set('receipt', lane, time + RECEIPT_LIFE)
  else
    write('HDEL', keys.meta, 'receipt:' .. lane)
  end
end
