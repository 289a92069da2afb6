-- The jobs that a worker may claim: a list (the line) for priority 0 and a sorted set for the others.
--
-- A job knows its position in the line, counted from queue.head, so taking it out costs no search: it
-- leaves a hole, which the claim that reaches it drops.

-- Added to a priority, so that negative ones sort first as text.
Wait.ZERO = 2 ^ 47
Wait.ZERO_ENTRY = '800000000000'

function Wait.size()
  return queue.tail - queue.head - queue.holes + queue.ranked
end

-- Returns the position.
function Wait.append(id)
  write('RPUSH', keys.line, id)
  queue.tail = queue.tail + 1
  run.wake = true
  return queue.tail - 1
end

function Wait.push(job, front)
  if job.priority then
    job.entry = Index.entry(Wait.ZERO + job.priority, front)
    queue.ranked = queue.ranked + 1
    write('ZADD', keys.ranked, '0', job.entry .. job.id)
  elseif front then
    queue.head = queue.head - 1
    job.position = queue.head
    write('LPUSH', keys.line, job.id)
  else
    job.position = Wait.append(job.id)
  end
  run.wake = true
end

local function drop(count)
  queue.head = queue.head + count
  if queue.tail - queue.head <= queue.holes then
    call('UNLINK', keys.line)
    queue.head, queue.tail, queue.holes, settings.recheck = 0, 0, 0, nil
  else
    call('LTRIM', keys.line, count, '-1')
  end
end

function Wait.remove(job)
  if job.priority then
    queue.ranked = queue.ranked - 1
    write('ZREM', keys.ranked, job.entry .. job.id)
  elseif job.position and call('LINDEX', keys.line, job.position - queue.head) == job.id then
    if job.position == queue.head then
      drop(1)
    else
      call('LSET', keys.line, job.position - queue.head, '')
      queue.holes = queue.holes + 1
      if queue.tail - queue.head == queue.holes then
        drop(0)
      end
    end
  end
  job.position = nil
end

-- Shows `take` the next ids, holes included, and drops as many as it says that it took. `take` must not
-- add or remove waiting jobs. Returns false when there was nothing to show.
function Wait.offer(count, take)
  if queue.ranked > 0 then
    local upTo = queue.tail > queue.head and '(' .. Wait.ZERO_ENTRY or '+'
    local ids = call('ZRANGEBYLEX', keys.ranked, '-', upTo, 'LIMIT', '0', count)
    if ids[1] then
      for i, member in ipairs(ids) do
        ids[i] = Index.id(member)
      end
      local taken = take(ids)
      queue.ranked = queue.ranked - call('ZREMRANGEBYRANK', keys.ranked, '0', taken - 1)
      return true
    end
  end
  local ids = call('LRANGE', keys.line, '0', count - 1 + math.min(queue.holes, 250))
  if not ids[1] then
    -- Nothing is there, whatever the counts said: someone has deleted a key.
    queue.head, queue.tail, queue.holes = 0, 0, 0
    queue.ranked = call('ZCARD', keys.ranked)
    return false
  end
  local taken = take(ids)
  for i = 1, queue.holes > 0 and taken or 0 do
    if ids[i] == '' then
      queue.holes = queue.holes - 1
    end
  end
  drop(taken)
  return true
end
