-- What an operator can do to one job. Each action returns whether the job was in a state to allow it.

function Actions.cancel(job)
  if Jobs.FINISHED[job.state] or (job.state == 'active' and request.spareActive) then
    return false
  end
  Life.cancel(job)
  return true
end

function Actions.retry(job)
  if job.state ~= 'failed' and job.state ~= 'cancelled' then
    return false
  end
  if Tally.closed(job) or (job.deduplication and not Deduplication.free(job)) then
    return false
  elseif not (job.edges and Jobs.FINISHED[Graph.verdict(job)]) then
    Life.reopen(job)
    return true
  elseif job.children and job.state == 'cancelled' and not job.cascaded then
    -- Its cancelled children come back first, and the last of them brings it back.
    job.cascaded, job.reviving = true, true
    Graph.announce(job, true)
    return true
  end
  -- A job that its dependency stopped would only stop again: retrying the dependency brings it back.
  return false
end

function Actions.promote(job)
  if job.state ~= 'delayed' then
    return false
  end
  Life.leave(job)
  -- A sleep that was to end at this time counts as over.
  job.skipped = job.due
  Life.ready(job)
  return true
end

function Actions.remove(job)
  if job.state == 'active' or (request.finishedAt and request.finishedAt ~= job.finishedAt) then
    return false
  end
  Life.leave(job)
  Life.remove(job)
  return true
end

-- Ends an import: a dependency that did not come along counts as removed.
function Actions.relink(job)
  Graph.announce(job, true)
  return true
end
