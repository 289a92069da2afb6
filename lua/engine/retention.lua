-- Keeps finished jobs in order, for as long as their retention says.
--
-- The score is the time in microseconds, which orders jobs within a batch. A pinned job's score is shifted
-- below 0, where Trim does not look. A job that is kept for an age has a timer of its own.
--
-- thisCall.lastScore is that of the job that has finished last: each gets the next microsecond.

Retention.PINNED = 2 ^ 52

function Retention.keyOf(state)
  return state == 'completed' and keys.completed or state == 'failed' and keys.failed or keys.cancelled
end

-- A job that is kept for an age of its own, and no count, is no business of other jobs' counts.
function Retention.pins(keep)
  return not keep.count and not keep.fromWorker
end

-- What a removeOnComplete or removeOnFail setting means for the jobs that are about to finish under it, as
-- Life.move takes it. A count or an age also has the queue trimmed once they have.
function Retention.plan(state, keep, fromWorker)
  if keep == true or not keep then
    return { drop = keep, pinned = keep == false, reported = nil }
  elseif type(keep) == 'number' then
    keep = { count = keep }
  end
  if keep.count == 0 or keep.age == 0 then
    return { drop = true }
  end
  keep.fromWorker = fromWorker
  local limits = string.format(' %d %d', keep.count or 0, keep.age or 0)
  Chores.add('trim', state .. limits .. (fromWorker and ' worker' or ''))
  return { keep = keep.age and keep, pinned = Retention.pins(keep) }
end

function Retention.add(job, ids, how)
  local shift, members = how.pinned and Retention.PINNED or 0, {}
  local before = how.after or thisCall.lastScore or micros
  for i = 1, #ids do
    members[2 * i - 1], members[2 * i] = string.format('%d', before + i - shift), ids[i]
  end
  if not how.after then
    thisCall.lastScore = before + #ids
  end
  writeAll('ZADD', Retention.keyOf(job.state), members)
  if how.pinned then
    job.pinned = true
  end
  if how.keep or job.keep then
    job.keep = how.keep
    Retention.watch(job)
  end
end

function Retention.watch(job)
  for _, id in ipairs(job.keep and (job.ids or { job.id }) or {}) do
    Timers.set('keep', id, job.finishedAt + job.keep.age)
  end
end

function Retention.remove(job, ids)
  writeAll('ZREM', Retention.keyOf(job.state), ids)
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
