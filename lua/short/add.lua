-- What ../add.lua does when all jobs are plain and nobody listens, with nothing else. In any other case,
-- a repeated call included, it writes nothing and answers nil, and the client sends the call there.
-- Otherwise it answers the time alone.

local meta, jobs, line, wake = unpack(KEYS)
-- The rest of ARGV[1] is the ids, which are all of one length. The records follow.
local lane, number, afterLane, afterNumber, at = string.match(ARGV[1], '^(%S+) (%d+) (%S*) (%d*) ()')

local receiptField = 'receipt:' .. lane
local version, counters, settings, receipt =
  unpack(redis.call('HMGET', meta, 'version', 'counters', 'settings', receiptField))
if version ~= VERSION or settings or not receipt or string.match(receipt, '^%d+') - number >= 0 then
  return nil
end
if afterLane ~= '' then
  if string.match(redis.call('HGET', meta, 'receipt:' .. afterLane) or '0', '^%d+') - afterNumber < 0 then
    return nil
  end
end

local clock = redis.call('TIME')
local now = string.format('%d', clock[1] * 1000 + clock[2] / 1000)
local changes, head, tail, rest = struct.unpack('<dddc72', counters)

local count = #ARGV - 1
local ids, fields, width = {}, {}, (#ARGV[1] + 1 - at) / count
for i = 1, count do
  ids[i], at = string.sub(ARGV[1], at, at + width - 1), at + width
  fields[2 * i - 1] = ids[i]
  fields[2 * i] = now .. string.format(' %d ', tail + i - 1) .. ARGV[i + 1]
end
redis.call('HSET', jobs, unpack(fields))
redis.call('RPUSH', line, unpack(ids))
redis.call('ZADD', wake, '0', 'wake')

counters = struct.pack('<dddc72', changes + 1, head, tail + count, rest)
receipt = number .. ' ' .. now .. ' {"addedAt":' .. now .. '}'
redis.call('HSET', meta, 'counters', counters, receiptField, receipt)
return now
