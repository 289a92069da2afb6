-- A job's states, and the one way from each to another.
--
--   staged --> admit --> blocked --+
--                ^  \--> delayed --+--> wait --> active --> completed, failed, cancelled
--                +---------------------------------+
--
-- Any unfinished state can end in failed or cancelled, from where a retry admits it again. Any state can end
-- in removed, which lasts until the job's chore is done.
--
-- `how` holds the particulars of a move, and the jobs of a batch share one:
--
--   front                it goes before the others that wait
--   lock, worker         of the claim that starts it
--   reported             its own worker says that it has left the active state
--   exhausted            it fails with all its attempts used
--   drop, pinned, keep   what is kept of it once finished, from Retention.plan
--   restored, after      an import brings it back as it was, and if finished after this score

-- Freeing memory takes Redis a small part of the time that reading it does.
local FREED_PER_UNIT = 64 * 1024

local function leave(job, ids, state, how)
  if state == 'active' then
    job.lock = nil
    queue.active = queue.active - #ids
    if not how.reported then
      queue.revoked = queue.revoked + 1
    end
    if settings.concurrency then
      thisCall.wake = true
    end
  elseif state == 'wait' and job.plain then
    Wait.remove(job)
  elseif state == 'wait' then
    Features.placeOf(job).remove(job)
  elseif state == 'delayed' or state == 'blocked' then
    Index.leave(keys[state], job)
  elseif FINISHED[state] then
    Retention.remove(job, ids)
  end
end

local function enter(job, ids, state, from, how)
  if state == 'active' then
    job.lock, job.worker, job.startedAt = how.lock, how.worker, now
    queue.active = queue.active + #ids
  elseif state == 'wait' then
    if from ~= 'staged' then
      job.readyAt = from == 'delayed' and job.due or now
    end
    if job.plain then
      Wait.push(job, how.front)
    else
      Features.placeOf(job).push(job, how.front or job.lifo)
    end
  elseif state == 'delayed' or state == 'blocked' then
    job.entry = Index.entry(state == 'delayed' and job.due or 0)
    write('ZADD', keys[state], '0', job.entry .. job.id)
    expect(state == 'delayed' and job.due or NEVER)
  elseif state == 'removed' then
    job.was = from
  else
    job.finishedAt = how.restored and job.finishedAt or now
    if how.drop then
      job.state, job.was = 'removed', state
    else
      Retention.add(job, ids, how)
    end
  end
end

-- Moves a job, or a bundle of them, to `state`: it leaves one index and enters another, listeners and features
-- hear of it, workers are woken for it, it is saved, and the budget is charged.
function Life.move(job, state, how)
  local ids, from = job.ids or { job.id }, job.state
  leave(job, ids, from, how)
  job.state = state
  enter(job, ids, state, from, how)
  if job.due and state ~= 'delayed' and state ~= 'blocked' then
    job.due = nil
  end
  if job.expiresAt then
    Expiry.follow(job)
  end
  if settings.stream then
    Events.moved(job, ids, state, from, how)
  end
  if job.ids then
    Bundles.save(job)
  else
    Jobs.moved(job, not job.plain and Features.moved(job, from, how))
  end
  local freed = job.state == 'removed' and (job.size or 0) + (job.resultSize or 0) or 0
  budget = budget - 0.75 - #ids * (0.25 + freed / FREED_PER_UNIT)
end

-- Decides where an unfinished job goes, however it comes: added, let through a gate, imported, retried,
-- revived, put back, or freed by its dependencies.
function Life.admit(job, how)
  if job.bare then
    Records.recallPriority(job)
  end
  local verdict, code, reason
  if not job.plain then
    if job.state == 'staged' then
      Features.arrive(job, how)
    end
    verdict, code, reason = Features.verdict(job)
  end
  if code then
    Endings.abandon(job, verdict, code, reason)
  else
    Life.move(job, verdict or (job.due and job.due > now and 'delayed' or 'wait'), how)
  end
end
