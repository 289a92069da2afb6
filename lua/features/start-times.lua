-- A job that has yet to run keeps the time that it is to start at, whatever comes between: a cancellation and a retry,
-- or a fatal edge that is taken back. `notBefore` has that time wherever the job's record may not.

function StartTimes.change(job)
  if job.notBefore or not job.startedAt then
    job.notBefore = job.due
  end
end

-- A job is being admitted, and is not to end.
function StartTimes.admit(job, isBlocked)
  if Graph.isDoomed(job) then
    job.notBefore, job.due = job.notBefore or (not job.startedAt and job.due) or nil, nil
    return
  end
  if job.notBefore then
    job.due = math.max(job.due or 0, job.notBefore)
  end
  if job.delayAfter and not isBlocked then
    job.due, job.delayAfter = math.max(job.due or 0, now + job.delayAfter), nil
    job.notBefore = job.due
  end
end

function StartTimes.moved(job)
  if (job.state == 'wait' or job.state == 'active') and not Graph.isDoomed(job) then
    job.notBefore = nil
  end
end
