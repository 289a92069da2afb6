-- What an operator can do to one job. Each action returns whether the job was in a state to allow it.

function Actions.cancel(job, options)
  if FINISHED[job.state] or (job.state == 'active' and options.spareActive) then
    return false
  elseif options.whileClosed and job.tally and Tally.of(job) and not Tally.closed(job) then
    -- The tally has been reopened since this sweep began.
    return false
  end
  Endings.cancel(job)
  return true
end

function Actions.retry(job, options)
  return Retries.retry(job, options)
end

-- For a tally that has been reopened. A job that was cancelled as it ran may have done its work.
function Actions.uncancel(job)
  return job.state == 'cancelled'
    and job.tally
    and not (job.singledOut or job.interrupted)
    and Retries.retry(job)
end

-- A sleep that was to end at the time that is given up counts as over when the job next runs.
local function giveUpDue(job)
  job.skipped, job.due = job.changedDelay and job.skipped or job.due, nil
end

function Actions.promote(job)
  if job.state ~= 'delayed' then
    return false
  end
  giveUpDue(job)
  Life.move(job, 'wait', {})
  return true
end

function Actions.changeDelay(job, options)
  if job.state ~= 'delayed' then
    return false
  end
  giveUpDue(job)
  job.due, job.changedDelay = now + options.delay, options.delay
  StartTimes.change(job)
  Jobs.save(job)
  Life.move(job, options.delay > 0 and 'delayed' or 'wait', {})
  return true
end

function Actions.changePriority(job, options)
  if FINISHED[job.state] or job.ordered or (job.group and job.group.ordered) then
    return false
  end
  job.priority = options.priority ~= 0 and options.priority or nil
  job.changedPriority, job.bare = options.priority, nil
  Jobs.save(job)
  if job.state == 'wait' then
    Life.move(job, 'wait', { front = options.lifo })
  end
  return true
end

function Actions.detach(job)
  -- A step of runChildren needs an outcome from each child.
  if job.state == 'completed' or job.detached or not job.dependents or job.parent or job.parentEdge then
    return false
  end
  job.detached, thisCall.raises = true, true
  Graph.tellDependents(job)
  return true
end

function Actions.remove(job, options)
  if job.state == 'active' or (options.finishedAt and options.finishedAt ~= job.finishedAt) then
    return false
  end
  Life.move(job, 'removed', {})
  return true
end

function Actions.relink(job)
  if job.follows then
    Deduplication.rejoin(job)
  end
  Graph.relink(job)
  return true
end
