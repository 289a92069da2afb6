-- Keeps finished jobs in order, for as long as their retention says.
--
-- The score is the time in microseconds, which orders jobs within a batch. A pinned job's score is shifted
-- below 0, where Trim does not look. A job that is kept for an age has a timer of its own.

Retention.PINNED = 2 ^ 52

local last = micros

-- What a removeOnComplete or removeOnFail setting means for the jobs that are about to finish under it, as
-- Life.move takes it. A count or an age also has the queue trimmed once they have.
function Retention.plan(state, keep, fromWorker)
  if type(keep) == 'number' then
    keep = { count = keep }
  elseif type(keep) ~= 'table' then
    return { drop = keep == true, pinned = keep == false }
  end
  if keep.count == 0 or keep.age == 0 then
    return { drop = true }
  end
  keep.fromWorker = fromWorker
  local limits = string.format(' %d %d', keep.count or 0, keep.age or 0)
  Chores.add('trim', state .. limits .. (fromWorker and ' worker' or ''))
  return { keep = keep.age and keep, pinned = not keep.count and not fromWorker }
end

-- An imported job comes after those of its millisecond that are there already.
local function restoredScore(job)
  local score = job.finishedAt * 1000
  local pinned = score - Retention.PINNED
  local key = keys[job.state]
  return score + read('ZCOUNT', key, score, score + 999) + read('ZCOUNT', key, pinned, pinned + 999)
end

function Retention.add(job, how)
  last = last + 1
  local score = how.restored and restoredScore(job) or last
  if how.pinned then
    job.pinned, score = true, score - Retention.PINNED
  end
  write('ZADD', keys[job.state], string.format('%d', score), job.id)
  if how.keep or job.keep then
    job.keep = how.keep
    Retention.watch(job)
  end
end

function Retention.watch(job)
  if job.keep then
    Timers.set('keep', job.id, job.finishedAt + job.keep.age)
  end
end

function Retention.remove(job)
  write('ZREM', keys[job.state], job.id)
  if job.keep then
    Timers.clear('keep', job.id)
  end
  if job.keep or job.pinned then
    job.keep, job.pinned = nil, nil
  end
end

function Retention.hasRunOut(job)
  return job.keep ~= nil and FINISHED[job.state] and job.finishedAt + job.keep.age <= now
end

function Retention.timer(id)
  local job = Jobs.find(id)
  if job and Retention.hasRunOut(job) then
    Life.move(job, 'removed', {})
  elseif job and FINISHED[job.state] then
    Retention.watch(job)
  elseif job and job.keep then
    job.keep = nil
    Jobs.save(job)
  end
end
