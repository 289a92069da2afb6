-- Runs that did not complete: the job fails, or is admitted again.

local MAX_HISTORY = 20

-- Adds a run to the job's history, a tab between entries.
local function remember(job, outcome, failure)
  local times = string.format('"startedAt":%d,"finishedAt":%d', job.startedAt, now)
  local entry = string.format('{"outcome":"%s","worker":"%s",%s,"error":', outcome, job.worker, times)
    .. (failure or 'null')
    .. '}'
  local earlier = job.history and Notes.get(job, 'attempts')
  job.history = math.min((job.history or 0) + 1, MAX_HISTORY + 1)
  if earlier and job.history > MAX_HISTORY then
    earlier = string.match(earlier, '\t(.*)$')
  end
  Notes.set(job, 'attempts', earlier and earlier .. '\t' .. entry or entry, earlier)
end

function Attempts.stalled(job)
  job.stalls = (job.stalls or 0) + 1
  job.blamed, job.accused = job.accused == job.lock or nil, nil
  remember(job, 'stalled')
  Events.emit('stalled', job.id)
end

function Attempts.record(job, report, how, failure)
  local kind = report.kind
  if kind == 'failed' or kind == 'retried' then
    job.reason, job.code = report.reason, report.code
    if not report.unstarted then
      job.attempts = (job.attempts or 0) + 1
      remember(job, 'failed', failure)
    end
  end
  if report.onFailure then
    Features.failsForGood(job)
  end
  if kind == 'failed' then
    how.exhausted = report.exhausted
    return Life.move(job, kind, how)
  elseif kind == 'retried' then
    Events.emit('failed', job.id, { reason = job.reason, final = false })
    Events.emit('retrying', job.id, report.delay)
  elseif kind == 'deferred' then
    job.deferrals = (job.deferrals or 0) + 1
  end
  job.due = report.due or (report.delay and now + report.delay)
  if job.lastDelay or (report.delay or 0) > 0 then
    job.lastDelay = report.delay
  end
  if report.awaits or report.carried or job.carried then
    Features.suspended(job, report)
  end
  how.front = kind == 'released' or report.keepsPlace
  Life.admit(job, how)
  if report.keepsPlace then
    Features.keptPlace(job)
  end
end
