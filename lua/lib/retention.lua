-- Keeps finished jobs in order, and trims them.
--
-- The score is the time in microseconds, which orders jobs within a batch. A job that asked to be kept
-- is pinned: its score is shifted below 0, where trimming does not look.

Retention.PINNED = 2 ^ 52

local last = micros

function Retention.drops(keep)
  return keep == true or keep == 0 or (type(keep) == 'table' and keep.count == 0)
end

function Retention.keep(id, state, keep)
  last = last + 1
  write('ZADD', keys[state], string.format('%d', keep == false and last - Retention.PINNED or last), id)
end

local function excess(key, keep)
  local count = type(keep) == 'number' and keep or keep.count
  local over = count and call('ZCOUNT', key, '0', '+inf') - count or 0
  if type(keep) == 'table' and keep.age then
    over = math.max(over, call('ZCOUNT', key, '0', micros - keep.age * 1000))
  end
  return over
end

-- Removes the oldest jobs beyond `keep`: more than were just `added`, so that a backlog shrinks too.
function Retention.trim(state, keep, added)
  if not keep or Retention.drops(keep) then
    return
  end
  local count = math.min(excess(keys[state], keep), added + math.max(0, math.floor(run.budget / 2)))
  if count <= 0 then
    return
  end
  spend(math.max(0, count - added))
  local ids = call('ZRANGEBYSCORE', keys[state], '0', '+inf', 'LIMIT', '0', count)
  local statuses = call('HMGET', keys.statuses, unpack(ids))
  for i, id in ipairs(ids) do
    write('ZREM', keys[state], id)
    if run.jobs[id] or (statuses[i] and string.find(statuses[i], '[{>]')) then
      Life.remove(Jobs.load(id, statuses[i]))
    else
      write('HDEL', keys.jobs, id)
      write('HDEL', keys.statuses, id)
      write('HDEL', keys.notes, 'result:' .. id)
      emit('removed', id)
    end
  end
end
