-- Gives a failed or cancelled job a fresh start: by hand, or because what stopped it has come back.

local function mayReopen(job)
  return not Tally.closed(job) and (not job.deduplication or Deduplication.free(job))
end

-- Until a job has started, the times that it was added with hold.
local function recallTimes(job, byHand)
  local _, options = Records.header(job)
  local addedAt = (options.delay or options.expiresIn) and Records.addedAt(job)
  if not job.skipped then
    job.due = options.runAt or (options.delay and addedAt + options.delay)
  end
  local expiresAt = options.expiresAt or (options.expiresIn and addedAt + options.expiresIn)
  -- Whoever retries a job that is past its expiry means it to run.
  job.waived = job.waived or (byHand and expiresAt ~= nil and expiresAt <= now) or nil
  if not job.waived then
    job.expiresAt = expiresAt
  end
end

local function reopen(job, byHand)
  if job.tally then
    Tally.count(job, job.state, -1)
  end
  if job.deduplication then
    Deduplication.resume(job)
  end
  job.attempts, job.stalls, job.deferrals, job.finishedAt = nil, nil, nil, nil
  job.reason, job.code, job.cascaded, job.reviving, job.blamed = nil, nil, nil, nil, nil
  if not job.startedAt then
    recallTimes(job, byHand)
  end
  Life.admit(job, {})
end

function Retries.revive(job)
  if mayReopen(job) then
    reopen(job, false)
  end
end

-- Returns whether the job was in a state to allow it.
function Retries.retry(job)
  if (job.state ~= 'failed' and job.state ~= 'cancelled') or not mayReopen(job) then
    return false
  elseif not (job.edges and FINISHED[Graph.verdict(job)]) then
    reopen(job, true)
    return true
  elseif job.children and job.state == 'cancelled' and not job.cascaded then
    -- Its cancelled children come back first, and the last of them brings it back.
    job.cascaded, job.reviving = true, true
    Graph.announce(job)
    return true
  end
  -- A job that its dependency stopped would only stop again: retrying the dependency brings it back.
  return false
end
