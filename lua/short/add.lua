-- What ../add.lua does when all jobs are plain and nobody listens, with nothing else. In any other case,
-- a repeated call included, it writes nothing and answers nil, and the client sends the call there.

local meta, jobs, line, wake = unpack(KEYS)
-- `after` is "<number> <lane>" of the call that must have run first, if there is one.
local lane, number, after, ids = unpack(ARGV, 1, 4)
local FIRST_RECORD = 5

local receiptField = 'receipt:' .. lane
local version, counters, settings, receipt =
  unpack(redis.call('HMGET', meta, 'version', 'counters', 'settings', receiptField))
if version ~= VERSION or settings or not receipt or string.match(receipt, '^%d+') - number >= 0 then
  return nil
end
if after ~= '' then
  local afterNumber, afterLane = string.match(after, '^(%d+) (.*)$')
  if string.match(redis.call('HGET', meta, 'receipt:' .. afterLane) or '0', '^%d+') - afterNumber < 0 then
    return nil
  end
end

local clock = redis.call('TIME')
local now = string.format('%d', clock[1] * 1000 + clock[2] / 1000)
local changes, head, tail, rest = struct.unpack('<dddc72', counters)

ids = cjson.decode(ids)
local fields, count = {}, #ids
for i = 1, count do
  fields[2 * i - 1] = ids[i]
  fields[2 * i] = string.format('%s %d ', now, tail + i - 1) .. ARGV[FIRST_RECORD + i - 1]
end
redis.call('HSET', jobs, unpack(fields))
redis.call('RPUSH', line, unpack(ids))
redis.call('ZADD', wake, '0', 'wake')

local answer = '{"addedAt":' .. now .. '}'
counters = struct.pack('<ddd', changes + 1, head, tail + count) .. rest
redis.call('HSET', meta, 'counters', counters, receiptField, number .. ' ' .. now .. ' ' .. answer)
return { now, answer }
