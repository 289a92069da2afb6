-- What ../exchange.lua does when it has one report of plain completions, claims plain jobs, and finds no
-- limit, listener or deadline to mind. In any other case, a repeated call included, it writes nothing and
-- answers nil, and the client sends the call there.

local meta, jobs, statuses, line, leases, wake, completed, notes = unpack(KEYS)
-- ARGV[2] is the JSON list of the completed jobs' ids, and their results follow. `ended` lists the ids of
-- their lease if it ends, or is "=" if ARGV[2] is that list just as the lease has it.
local lane, number, count, lockDuration, lock, waited, ended, name =
  string.match(ARGV[1], '^(%S+) (%d+)   (%d+) (%d+) (%S*) (%d+) ([^\n]*)\n(.*)$')

local receiptField, metricField = 'receipt:' .. lane, 'metric:' .. name
local version, counters, settings, receipt, metric =
  unpack(redis.call('HMGET', meta, 'version', 'counters', 'settings', receiptField, metricField))
if version ~= VERSION or settings or not receipt or string.match(receipt, '^%d+') - number >= 0 then
  return nil
end
if lock ~= '' and not metric then
  return nil
end

local clock = redis.call('TIME')
local micros = clock[1] * 1000000 + clock[2]
local now = math.floor(micros / 1000)
local changes, head, tail, holes, ranked, backlog, active, due, nextRun, revoked, sequence, names =
  struct.unpack(COUNTERS, counters)
if
  holes + ranked + backlog > 0
  or due <= now
  or (lock ~= '' and struct.unpack('<d', metric) * 60000 + 60000 <= now)
then
  return nil
end

-- One read checks that the reported jobs are under their lock and that the next ones are plain.
count = math.min(count, tail - head)
local ids = count > 0 and redis.call('LRANGE', line, '0', string.format('%d', count - 1)) or {}
local both = cjson.decode(ARGV[2])
local reported = #both
local lease = ended == '' and '' or lock .. (ended == '=' and ARGV[2] or cjson.encode(cjson.decode(ended)))
if #ids ~= count then
  return nil
end
for i = 1, count do
  both[reported + i] = ids[i]
end
local found = both[1] and redis.call('HMGET', statuses, unpack(both))
for i = 1, reported + count do
  if found[i] ~= (i <= reported and lock) and (i <= reported or string.sub(found[i], 1, 1) ~= '-') then
    return nil
  end
end

-- A removal comes first, so that this runs at maxmemory.
local time = string.format('%d', now)
redis.call('ZREM', leases, lease)
local fields, size = {}, 0
if count > 0 and active + count > CROWD then
  fields, size = { ids[1], WIDE }, 2
end
if reported > 0 and completed then
  local finished, scored, results = lock .. ':' .. time, {}, {}
  for i = 1, reported do
    fields[size + 1], fields[size + 2] = both[i], finished
    scored[2 * i - 1], scored[2 * i] = string.format('%d', micros + i), both[i]
    size = size + 2
    if (ARGV[i + 2] or '') ~= '' then
      results[#results + 1] = 'result:' .. both[i]
      results[#results + 1] = ARGV[i + 2]
    end
  end
  redis.call('ZADD', completed, unpack(scored))
  if results[1] then
    redis.call('HSET', notes, unpack(results))
  end
elseif reported > 0 then
  redis.call('HDEL', statuses, unpack(both, 1, reported))
  redis.call('HDEL', jobs, unpack(both, 1, reported))
end

local reply, claim, sooner = { time, '' }, '', false
if count > 0 then
  local newLock, list, deadline = lane .. ':' .. number .. ':' .. time, cjson.encode(ids), now + lockDuration
  local records = redis.call('HMGET', jobs, unpack(ids))
  for i = 1, count do
    fields[size + 1], fields[size + 2] = ids[i], newLock
    size = size + 2
    reply[i + 2] = records[i] or ''
  end
  redis.call('LTRIM', line, string.format('%d', count), '-1')
  redis.call('ZADD', leases, string.format('%d', deadline), newLock .. list)
  head, sooner, due = head + count, deadline < due, math.min(due, deadline)
  claim = '"lock":"' .. newLock .. '","ids":' .. list .. ','
end
if size > 0 then
  redis.call('HSET', statuses, unpack(fields))
end
if sooner or head < tail then
  redis.call('ZADD', wake, '0', 'wake')
end

reply[2] = '{'
  .. claim
  .. (head < tail and '"more":true,' or '')
  .. (due < NEVER and string.format('"due":%d,', due) or '')
  .. (nextRun < NEVER and string.format('"nextRun":%d,', nextRun) or '')
  .. string.format('"waiting":%d,"revoked":%d}', tail - head, revoked)
receipt = number .. ' ' .. time .. ' ' .. reply[2]
active = active + count - reported
counters =
  struct.pack(COUNTERS, changes + 1, head, tail, 0, 0, 0, active, due, nextRun, revoked, sequence, names)
if reported > 0 then
  local minute, total, runs, ran, waitedSoFar, rest = struct.unpack('<dddddc24', metric)
  ran = ran + (now - string.match(lock, ':(%d+)$')) * reported
  metric = struct.pack('<ddddd', minute, total + reported, runs + reported, ran, waitedSoFar + waited) .. rest
  redis.call('HSET', meta, 'counters', counters, receiptField, receipt, metricField, metric)
else
  redis.call('HSET', meta, 'counters', counters, receiptField, receipt)
end
return reply
