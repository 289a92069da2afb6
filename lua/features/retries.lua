-- Gives a finished job a fresh start: by hand, or because what stopped it has come back.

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

local function reopen(job, byHand, keepsAttempts)
  if job.tally then
    Tally.count(job, job.state, -1)
  end
  if job.deduplication then
    Deduplication.resume(job)
  end
  if not keepsAttempts then
    job.attempts, job.deferrals = nil, nil
  end
  if job.result then
    Texts.put('result:' .. job.id, false)
  end
  job.stalls, job.finishedAt, job.result, job.resultSize = nil, nil, nil, nil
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

-- `options` may have `completed` and `keepAttempts`. Returns whether the job was in a state to allow it.
function Retries.retry(job, options)
  options = options or {}
  if
    not FINISHED[job.state]
    or (job.state == 'completed' and not options.completed)
    or not mayReopen(job)
  then
    return false
  elseif not (job.edges and FINISHED[Graph.verdict(job)]) then
    if job.state == 'completed' then
      -- Its status may have been short, with no room for a priority.
      job.bare = not job.priority and not job.changedPriority and not job.group or nil
      Jobs.save(job)
    end
    reopen(job, true, options.keepAttempts)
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
