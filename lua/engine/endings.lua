-- How a job ends on the queue's own account, with no worker's report, and what is left to do once it has.

-- Fails or cancels a job.
function Endings.abandon(job, state, code, reason)
  local name, options = Records.header(job)
  -- Decoding the header takes about as long as the move.
  budget = budget - 1
  local how = {}
  if state == 'failed' and options.removeOnFail ~= nil then
    how = Retention.plan(state, options.removeOnFail)
  elseif state == 'failed' then
    how = Retention.plan(state, request.removeOnFail, true)
  end
  job.code, job.reason = code, reason
  if state == 'failed' and options.onFailure then
    Features.failsForGood(job)
  end
  Metrics.count(name, state, 1)
  Life.move(job, state, how)
end

function Endings.cancel(job, reason)
  job.interrupted = job.state == 'active' or nil
  Endings.abandon(job, 'cancelled', 'JOB_CANCELLED', reason or 'the job was cancelled')
end

-- 'completed', 'failed', 'cancelled', 'removed' if it went unfinished, or nil while it has not ended.
function Endings.outcome(job)
  if job.state == 'removed' then
    return FINISHED[job.was] and job.was or 'removed'
  end
  return FINISHED[job.state] and job.state or nil
end

-- The part of a move that has no bound. Returns whether it is done.
function Endings.chore(id)
  local job = Jobs.load(id)
  if not job then
    return true
  end
  local done = job.plain or Features.chore(job)
  if done and job.state == 'removed' and job.notes then
    done = Notes.clear(job)
  end
  if done and job.state == 'removed' then
    Jobs.erase(job)
  end
  return done
end
