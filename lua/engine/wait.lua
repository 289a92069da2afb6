-- The jobs that a worker may claim: a list, the line, for priority 0, and Ranked for the others.
--
-- A job knows its position in the line, so taking it out costs no search. At the head, the line moves on;
-- elsewhere it leaves a hole, which is dropped when the head reaches it.

-- The position of the list's first element. Those before queue.head are trimmed when the call ends.
local first = queue.head

-- The ids that were last read from the head of the line, and the position before the first of them.
local seen, beforeSeen = {}, 0

function Wait.size()
  return queue.tail - queue.head - queue.holes + queue.ranked
end

function Wait.push(job, front)
  run.wake = true
  if job.priority == 0 then
    job.priority = nil
  elseif job.priority then
    return Ranked.add(job, Index.ZERO + job.priority, front)
  end
  if front then
    writeNow('LTRIM', keys.line, queue.head - first, '-1')
    write('LPUSH', keys.line, job.id)
    queue.head = queue.head - 1
    job.position, first, seen = queue.head, queue.head, {}
  else
    write('RPUSH', keys.line, job.id)
    job.position = queue.tail
    queue.tail = queue.tail + 1
  end
end

local function vacate(position)
  if position ~= queue.head then
    writeNow('LSET', keys.line, position - first, '')
    seen[position - beforeSeen] = ''
    queue.holes = queue.holes + 1
    return
  end
  queue.head = position + 1
  while seen[queue.head - beforeSeen] == '' do
    queue.head, queue.holes = queue.head + 1, queue.holes - 1
  end
end

function Wait.remove(job)
  if job.entry then
    return Ranked.remove(job)
  end
  local position = job.position or NEVER
  job.position = nil
  local within = position >= queue.head and position < queue.tail
  if within and (seen[position - beforeSeen] or read('LINDEX', keys.line, position - first)) == job.id then
    vacate(position)
  end
end

local function peekLine(count)
  local head, jobs = queue.head, {}
  local last = head - first + count - 1 + math.min(queue.holes, 250)
  local ids = read('LRANGE', keys.line, head == first and '0' or head - first, last)
  seen, beforeSeen = ids, head - 1
  if not ids[1] then
    -- Nothing is there, whatever the counts said: someone has deleted the key.
    queue.tail, queue.holes = head, 0
  elseif ids[1] == '' then
    queue.holes = queue.holes - 1
    vacate(head)
  end
  local found = Jobs.loadAll(ids, head)
  for i = 1, #found do
    local job = found[i]
    if job and (job.state == 'wait' or job.state == 'unreadable') then
      job.state, job.position = 'wait', head + i - 1
      jobs[#jobs + 1] = job
    elseif ids[i] ~= '' then
      vacate(head + i - 1)
    end
  end
  return jobs
end

-- Some of the jobs that are next, about `count`, in the order in which they are to start.
function Wait.peek(count)
  local hasLine = queue.tail > queue.head
  local jobs = queue.ranked > 0 and Ranked.peekPrioritised(count, hasLine) or {}
  if hasLine and not jobs[1] then
    jobs = peekLine(count)
  end
  if queue.ranked > 0 then
    jobs = Features.interleave(jobs, count)
  end
  if queue.ranked > 0 and not jobs[1] then
    queue.ranked = read('ZCARD', keys.ranked)
  end
  return jobs
end

run.flushes[#run.flushes + 1] = function()
  if queue.tail - queue.head <= queue.holes and queue.tail ~= first then
    writeNow('UNLINK', keys.line)
    queue.head, queue.tail, queue.holes = 0, 0, 0
  elseif queue.head > first then
    writeNow('LTRIM', keys.line, queue.head - first, '-1')
  end
end
