-- Records how runs ended. A report is about one job, or about several that completed alike:
--
--   kind                     completed, failed, retried, deferred, suspended or released
--   lock, name, ids          of its jobs
--   text                     the place in ARGV of the first one's result or error, if they have any
--   waited                   how long they had waited, in all
--   keep, fromWorker         their retention, and whether it is the worker's
--   reason, code, unstarted  of a failure, which is no attempt if no handler ran
--   delay, due               when they are to run again
--   keepsPlace               it goes back to the front
--   seized                   it comes from someone other than the job's worker, which is to be told
--   exhausted                the job has failed its last attempt
--   onFailure                the job has failed for good, and has that option
--   awaits, carried          of a run that ended in a wait

-- `first` is the place in ARGV of the job's result, or of its bundle's first.
local function complete(job, ids, how, first)
  job.attempts = (job.attempts or 0) + 1
  if job.reason then
    job.reason, job.code = nil, nil
  end
  for i = 1, first and #ids or 0 do
    if ARGV[first + i - 1] ~= '' then
      Texts.putResult(job, ids[i], ARGV[first + i - 1])
    end
  end
  Life.move(job, 'completed', how)
end

local function record(report, answer)
  local kind, lock, text = report.kind, report.lock, report.text
  local how = FINISHED[kind] and Retention.plan(kind, report.keep, report.fromWorker) or {}
  how.reported = not report.seized
  local recorded, startedAt = 0, nil
  -- Any other outcome is the job's own.
  local jobs = kind == 'completed' and Bundles.load(report.ids)
    or { Jobs.load(report.ids[1]) or { id = report.ids[1] } }
  for i = 1, #jobs do
    local job = jobs[i]
    local ids = job.ids or { job.id }
    if job.lock ~= lock then
      answer.rejected = answer.rejected or {}
      for _, id in ipairs(ids) do
        table.insert(answer.rejected, { id, lock, job.was or job.state })
      end
    else
      recorded, startedAt = recorded + #ids, job.startedAt
      if kind == 'completed' then
        complete(job, ids, how, text)
      else
        Attempts.record(job, report, how, text and ARGV[text])
      end
    end
    text = text and text + #ids
  end
  if recorded > 0 and (FINISHED[kind] or kind == 'retried') then
    local ran = not report.unstarted and (now - startedAt) * recorded
    Metrics.count(report.name, kind, recorded, ran, report.waited * recorded / #report.ids)
  end
end

-- answer.rejected gets { id, lock, state } for each job that was no longer under the lock reported.
function Reports.record(reports, answer)
  if reports[2] then
    Jobs.preloadLoners(reports)
  end
  local keepingPlace
  for i = 1, #reports do
    local report = reports[i]
    -- After a 429 it is the hold that does the waiting, and the job keeps its place.
    if report.kind == 'deferred' and report.delay == 0 and Limits.holds(Jobs.load(report.ids[1]) or {}) then
      report.keepsPlace, keepingPlace = true, keepingPlace or {}
      table.insert(keepingPlace, 1, report)
    else
      record(report, answer)
    end
  end
  -- The last first, as each goes to the front.
  for i = 1, keepingPlace and #keepingPlace or 0 do
    record(keepingPlace[i], answer)
  end
end
