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
  if rawget(Timers, 'runChores') then
    Timers.runChores()
  end
  if rawget(Groups, 'admitAll') then
    Groups.admitAll()
  end
end

local function commit(answer)
  Call.settle()
  if rawget(Jobs, 'flush') then
    Jobs.flush()
  end
  if rawget(Docs, 'flush') then
    Docs.flush()
  end
  if run.events[1] and queue.stream then
    Events.publish()
  end
  if run.wake or run.sooner then
    redis.call('ZADD', keys.wake, '0', 'wake')
  end
  answer.unsettled = run.unsettled
  local text = cjson.encode(answer)
  queue.changes = queue.changes + 1
  write('HSET', keys.meta, 'queue', cjson.encode(queue))
  write('HSET', keys.meta, receiptField, string.format('%d %d %s', request.number, now, text))
  if not stored[1] then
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
  local last, _, answered = parse(stored[3])
  if last == request.number then
    -- The write gives a WAIT that follows on this connection something to wait for.
    redis.call('HSET', keys.meta, receiptField, stored[3])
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
  if not stored[3] then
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
