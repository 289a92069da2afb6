-- A job with `expiresAt` has a timer until it starts, and fails if that runs out.

function Expiry.follow(job)
  if job.state == 'wait' or job.state == 'delayed' or job.state == 'blocked' then
    Timers.set('expiry', job.id, job.expiresAt)
  else
    job.expiresAt = nil
    Timers.clear('expiry', job.id)
  end
end

function Expiry.expire(job)
  thisCall.expired = thisCall.expired or {}
  table.insert(thisCall.expired, job.id)
  Endings.abandon(job, 'failed', 'JOB_EXPIRED', 'the job expired before it started')
end

function Expiry.timer(id)
  local job = Jobs.find(id)
  if job and job.expiresAt and job.expiresAt <= now then
    Expiry.expire(job)
  elseif job and job.expiresAt then
    Expiry.follow(job)
  end
end
