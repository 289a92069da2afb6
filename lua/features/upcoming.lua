-- The next run of a schedule with `ahead` is a job already, which has the schedule's key until it starts or ends.
-- The schedule is then due, and whoever fires it adds the run after.

function Upcoming.find(id)
  local job = id and Jobs.find(id)
  return job and job.schedule and job or nil
end

-- From a sweep, as its schedule would only replace it with the run after. An import may bring one without a schedule.
function Upcoming.isSpared(job)
  return job.schedule and read('ZSCORE', keys.schedules, job.schedule)
end

function Upcoming.moved(job)
  if job.state == 'wait' or job.state == 'delayed' then
    return
  end
  if read('ZSCORE', keys.schedules, job.schedule) then
    write('ZADD', keys.schedules, nowText, job.schedule)
    queue.nextRun, thisCall.sooner = math.min(queue.nextRun, now), true
  end
  job.schedule = nil
end
