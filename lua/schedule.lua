-- Stores or deletes a schedule and adds the jobs of its runs, in one step, if nobody has changed it since
-- it was read. Of all who try to fire one slot, one succeeds.
--
-- Request: that of an add, and { key, revision (as read; none if it did not exist), next, runs, watched,
--          upcoming (its next run, if that is a job), withdrawn (such a job, to remove), delete }.
--          The last of ARGV is the schedule, which Lua does not decode.
-- Answer:  that of an add, or refuses with 'changed' or as an add does.

local function schedule()
  local field = 'schedule:' .. request.key
  local current = read('HGET', keys.meta, field)
  if (current and string.match(current, '^[^\n]*') or nil) ~= request.revision then
    return { refused = 'changed' }
  end
  local withdrawn = Upcoming.find(request.withdrawn)
  if request.withdrawn and not withdrawn then
    return { refused = 'changed' }
  end
  local answer = Adds.run(true)
  if answer.refused then
    return answer
  end
  if withdrawn then
    Life.move(withdrawn, 'removed', {})
  end
  if request.upcoming and not Upcoming.find(request.upcoming) then
    -- It has started since the schedule was read.
    request.next = now
  end
  for _, id in ipairs(request.runs or {}) do
    Events.emit('scheduled', id, request.key)
  end
  if request.delete then
    write('HDEL', keys.meta, field)
    write('ZREM', keys.schedules, request.key)
    Events.emit('unscheduled', '', request.key)
  else
    local head =
      string.format('%s:%s\n%s\n', request.lane, request.number, cjson.encode(request.watched or {}))
    write('HSET', keys.meta, field, head .. ARGV[#ARGV])
    write('ZADD', keys.schedules, request.next and string.format('%d', request.next) or '+inf', request.key)
  end
  local first = Scores.read('ZRANGEBYSCORE', keys.schedules, '-inf', '(+inf', 'WITHSCORES', 'LIMIT', '0', '1')
  local nextRun = tonumber(first[2]) or NEVER
  thisCall.sooner = thisCall.sooner or nextRun < queue.nextRun
  queue.nextRun = nextRun
  return answer
end

return (Call.once(schedule, not request.delete))
