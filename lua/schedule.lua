-- Stores or deletes a schedule and adds the jobs of its runs, in one step, if nobody has changed it since
-- it was read. Of all who try to fire one slot, one succeeds.
--
-- Request: that of an add, and { key, revision (as read; none if it did not exist), next, runs, watched,
--          delete }. The last of ARGV is the schedule, which Lua does not decode.
-- Answer:  { duplicates }, or refuses with 'changed' or as an add does.

local function schedule()
  local field = 'schedule:' .. request.key
  local current = call('HGET', keys.meta, field)
  if (current and string.match(current, '^[^\n]*') or nil) ~= request.revision then
    return { refused = 'changed' }
  end
  local refusal, existing, fresh = Adds.check()
  if refusal then
    return refusal
  end
  local duplicates = Adds.write(existing, fresh)
  for _, id in ipairs(request.runs or {}) do
    emit('scheduled', id, request.key)
  end
  if request.delete then
    write('HDEL', keys.meta, field)
    write('ZREM', keys.schedules, request.key)
    emit('unscheduled', '', request.key)
  else
    local head =
      string.format('%s:%d\n%s\n', request.lane, request.number, cjson.encode(request.watched or {}))
    write('HSET', keys.meta, field, head .. ARGV[#ARGV])
    write('ZADD', keys.schedules, request.next or '+inf', request.key)
  end
  local first = call('ZRANGEBYSCORE', keys.schedules, '-inf', '(+inf', 'WITHSCORES', 'LIMIT', '0', '1')
  local nextRun = tonumber(first[2]) or NEVER
  run.sooner = run.sooner or nextRun < queue.nextRun
  queue.nextRun = nextRun
  return { addedAt = now, duplicates = duplicates }
end

return (Call.once(schedule, not request.delete))
