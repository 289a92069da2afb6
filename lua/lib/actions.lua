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
  -- A job that its dependency stopped would only stop again: retrying the dependency brings it back.
  if job.edges and Jobs.FINISHED[Graph.verdict(job)] then
    return false
  end
  if Tally.closed(job) or (job.deduplication and not Deduplication.free(job)) then
    return false
  end
  Life.reopen(job)
  return true
end

function Actions.promote(job)
  if job.state ~= 'delayed' then
    return false
  end
  Life.leave(job)
  -- A sleep that was to end by this time counts as over.
  job.skipped = math.max(job.skipped or 0, job.due)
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
