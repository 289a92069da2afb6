-- The waiting jobs that stand in a sorted set and not in the line, as "<entry><id>".
--
-- A job with a priority has the rank Index.ZERO + priority. The ranks from Ranked.BEYOND on are for features.

Ranked.BEYOND = 'b'

Ranked.PRIORITY_ZERO = '800000000000'

function Ranked.add(job, rank, front)
  job.entry = Index.entry(rank, front)
  write('ZADD', keys.ranked, '0', job.entry .. job.id)
  queue.ranked = queue.ranked + 1
  thisCall.wake = true
end

function Ranked.remove(job)
  Index.leave(keys.ranked, job)
  queue.ranked = queue.ranked - (job.ids and #job.ids or 1)
  if job.priority == 0 then
    job.priority = nil
  end
end

function Ranked.count(from, to)
  return read('ZLEXCOUNT', keys.ranked, from, to)
end

-- With `apart`, no two jobs are bundled.
function Ranked.peek(from, to, count, apart)
  local members = read('ZRANGEBYLEX', keys.ranked, from, to, 'LIMIT', '0', count)
  local jobs, strays = Index.jobs(keys.ranked, members, 'wait', apart)
  queue.ranked = queue.ranked - strays
  return jobs
end

-- With `urgent`, only those that go before the line.
function Ranked.peekPrioritised(count, urgent, apart)
  return Ranked.peek('-', '(' .. (urgent and Ranked.PRIORITY_ZERO or Ranked.BEYOND), count, apart)
end
