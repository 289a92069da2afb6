-- The jobs that a worker may claim: a list, the line, for priority 0, and Ranked for the others.
--
-- A job knows its position in the line, so taking it out costs no search. At the head, the line moves on;
-- elsewhere it leaves a hole, which is dropped when the head reaches it.
--
-- thisCall.seen has the ids that were last read from the head of the line, and thisCall.beforeSeen their offset.

function Wait.size()
  return queue.tail - queue.head - queue.holes + queue.ranked
end

function Wait.push(job, front)
  thisCall.wake = true
  if job.priority == 0 then
    job.priority = nil
  elseif job.priority then
    return Ranked.add(job, Index.ZERO + job.priority, front)
  end
  if front then
    writeNow('LTRIM', keys.line, string.format('%d', queue.head - thisCall.lineStart), '-1')
    write('LPUSH', keys.line, job.id)
    queue.head = queue.head - 1
    job.position, thisCall.lineStart, thisCall.seen = queue.head, queue.head, nil
  elseif job.ids then
    writeAll('RPUSH', keys.line, job.ids)
    job.position, queue.tail = queue.tail, queue.tail + #job.ids
  else
    write('RPUSH', keys.line, job.id)
    job.position, queue.tail = queue.tail, queue.tail + 1
  end
end

local function vacate(position, count)
  local seen, beforeSeen = thisCall.seen, thisCall.beforeSeen
  if position == queue.head then
    queue.head = position + count
  else
    for each = position, position + count - 1 do
      writeNow('LSET', keys.line, string.format('%d', each - thisCall.lineStart), '')
      queue.holes = queue.holes + 1
      if seen and seen[each - beforeSeen] then
        seen[each - beforeSeen] = ''
      end
    end
  end
  while seen and seen[queue.head - beforeSeen] == '' do
    queue.head, queue.holes = queue.head + 1, queue.holes - 1
  end
end

function Wait.remove(job)
  if job.entry then
    return Ranked.remove(job)
  end
  local position = job.position or NEVER
  job.position = nil
  if position >= queue.head and position < queue.tail then
    local there = thisCall.seen and thisCall.seen[position - thisCall.beforeSeen]
      or read('LINDEX', keys.line, position - thisCall.lineStart)
    if there == job.id then
      vacate(position, job.ids and #job.ids or 1)
    end
  end
end

-- The start of `ids`, as far as its first `count` that are not holes.
local function upToJobs(ids, count)
  local last = 0
  while count > 0 and last < #ids do
    last = last + 1
    count = count - (ids[last] ~= '' and 1 or 0)
  end
  return { unpack(ids, 1, last) }
end

-- With `apart`, no two jobs are bundled.
local function peekLine(count, apart)
  local head, holes, jobs = queue.head, queue.holes < 250 and queue.holes or 250, {}
  local from = head == thisCall.lineStart and '0' or head - thisCall.lineStart
  local ids =
    read('LRANGE', keys.line, from, string.format('%d', head - thisCall.lineStart + count - 1 + holes))
  if not ids[1] then
    -- Nothing is there, whatever the counts said: someone has deleted the key.
    queue.tail, queue.holes = head, 0
    return jobs
  end
  thisCall.seen, thisCall.beforeSeen = ids, head - 1
  vacate(head, 0)
  local position = head
  local found = Bundles.load(holes > 0 and upToJobs(ids, count) or ids, true, apart)
  for i = 1, #found do
    local job = found[i]
    local size = job.ids and #job.ids or 1
    if job.state == 'wait' or job.state == 'unreadable' then
      job.state, job.position = 'wait', position
      jobs[#jobs + 1] = job
    elseif job.id ~= '' then
      vacate(position, size)
    end
    position = position + size
  end
  return jobs
end

-- Some of the jobs that are next, about `count`, in the order in which they are to start.
function Wait.peek(count)
  local hasLine = queue.tail > queue.head
  local rivals = queue.ranked > 0 and Features.peek(count)
  local jobs = queue.ranked > 0 and Ranked.peekPrioritised(count, hasLine, rivals)
  if hasLine and not (jobs and jobs[1]) then
    jobs = peekLine(count, rivals)
    if not jobs[1] and queue.tail > queue.head then
      -- It found only holes, and the job behind them may go before any other.
      return jobs
    end
  end
  jobs = rivals and Features.interleave(jobs or {}, rivals) or jobs or {}
  if queue.ranked > 0 and not jobs[1] then
    queue.ranked = read('ZCARD', keys.ranked)
  end
  return jobs
end

function Wait.flush()
  if queue.tail - queue.head <= queue.holes and queue.tail ~= thisCall.lineStart then
    writeNow('UNLINK', keys.line)
    queue.head, queue.tail, queue.holes = 0, 0, 0
  elseif queue.head > thisCall.lineStart then
    writeNow('LTRIM', keys.line, string.format('%d', queue.head - thisCall.lineStart), '-1')
  end
end
