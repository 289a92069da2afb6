-- What an operator can do to one job. Each action returns whether the job was in a state to allow it.

function Actions.cancel(job, options)
  if FINISHED[job.state] or (job.state == 'active' and options.spareActive) then
    return false
  end
  Endings.cancel(job)
  return true
end

function Actions.retry(job)
  return Retries.retry(job)
end

function Actions.promote(job)
  if job.state ~= 'delayed' then
    return false
  end
  -- A sleep that was to end at this time counts as over.
  job.skipped, job.due = job.due, nil
  Life.move(job, 'wait', {})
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
  Graph.relink(job)
  return true
end
