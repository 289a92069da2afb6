-- Records how runs ended. A report is about jobs that ended alike:
--
--   kind                     completed, failed, retried, deferred, suspended or released
--   lock, name, ids          of its jobs
--   text                     the place in ARGV of the first one's result or error, if they have any
--   waited                   how long they had waited, in all
--   keep, fromWorker         their retention, and whether it is the worker's
--   reason, code, unstarted  of a failure, which is no attempt if no handler ran
--   delay, due               when they are to run again

local function complete(job, how, result)
  job.attempts = (job.attempts or 0) + 1
  if job.reason then
    job.reason, job.code = nil, nil
  end
  if result and result ~= '' then
    job.result = true
    Texts.put('result:' .. job.id, result)
  end
  Life.move(job, 'completed', how)
end

local function record(report, rejected)
  local kind, lock, ids, recorded = report.kind, report.lock, report.ids, 0
  local how = FINISHED[kind] and Retention.plan(kind, report.keep, report.fromWorker) or {}
  how.reported = true
  local jobs = Jobs.loadAll(ids)
  for i = 1, #ids do
    local job, text = jobs[i], report.text and ARGV[report.text + i - 1]
    if not job or job.lock ~= lock then
      rejected[#rejected + 1] = { ids[i], lock, job and (job.was or job.state) or nil }
    elseif kind == 'completed' then
      complete(job, how, text)
      recorded = recorded + 1
    else
      Attempts.record(job, report, how, text)
      recorded = recorded + 1
    end
  end
  if recorded > 0 and (FINISHED[kind] or kind == 'retried') then
    local ran = not report.unstarted and (now - string.match(lock, '^%w+:%d+:%d+:(%d+)')) * recorded
    Metrics.count(report.name, kind, recorded, ran, report.waited * recorded / #ids)
  end
end

-- Returns { id, lock, state } for each job that was no longer under the lock reported.
function Reports.record(reports)
  if reports[2] then
    -- One read for them all.
    local ids = {}
    for _, report in ipairs(reports) do
      for _, id in ipairs(report.ids) do
        ids[#ids + 1] = id
      end
    end
    Jobs.loadAll(ids)
  end
  local rejected = {}
  for i = 1, #reports do
    record(reports[i], rejected)
  end
  return rejected[1] and rejected or nil
end
