-- What a run that ends in a wait leaves with its job: the messages that it `awaits`, and a text that is `carried`
-- to the next run. A limiter keeps its place in line there, and hastens the job when its turn comes.

-- A run has ended without an outcome, and its job is about to be admitted again.
function Suspensions.record(job, report)
  if report.kind == 'released' then
    return
  end
  job.awaits, job.carried = report.awaits, report.carried
  Jobs.save(job)
  if job.carried and job.hastened and job.due then
    job.due = math.min(job.due, job.hastened)
  end
  if job.awaits then
    Messages.await(job)
  end
end

function Suspensions.moved(job, ended)
  if job.awaits then
    Messages.moved(job)
  end
  if job.state ~= 'active' then
    job.hastened = nil
  end
  if ended then
    job.carried = nil
  end
end

-- Has a job that carries something run again by `time`. Returns whether it is on its way.
function Suspensions.hasten(job, time)
  if job.state == 'active' then
    -- Its worker may be just about to report the wait.
    job.hastened = math.min(job.hastened or NEVER, time)
    Jobs.save(job)
  elseif job.state == 'delayed' and job.carried and time < job.due then
    job.due = time
    Life.admit(job, { front = true })
  elseif job.state == 'wait' and job.carried and time <= now and not job.group then
    -- Its own alarm has put it at the back.
    Life.admit(job, { front = true })
  end
  return job.state == 'active' or (job.carried ~= nil and job.state ~= 'blocked')
end
