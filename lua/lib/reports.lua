-- Records how attempts ended. A report holds { kind, lock, name, ids, waited, keep }; if its jobs have
-- texts (results, or an error), `text` is the place of the first in ARGV.

local MAX_HISTORY = 20

-- Adds an attempt that did not complete to the job's history, a tab between entries.
function Reports.remember(job, outcome, error)
  local entry = string.format(
    '{"outcome":"%s","worker":"%s","startedAt":%d,"finishedAt":%d,"error":%s}',
    outcome,
    job.worker,
    job.startedAt,
    now,
    error or 'null'
  )
  local earlier = job.history and Notes.get(job, 'attempts')
  job.history = math.min((job.history or 0) + 1, MAX_HISTORY + 1)
  if earlier and job.history > MAX_HISTORY then
    earlier = string.match(earlier, '\t(.*)$')
  end
  Notes.set(job, 'attempts', earlier and earlier .. '\t' .. entry or entry, earlier)
end

local function apply(job, report, text)
  local kind = report.kind
  Life.leave(job)
  if kind == 'completed' then
    job.attempts = (job.attempts or 0) + 1
    job.reason, job.code = nil, nil
    return Life.finish(job, kind, report.keep, text)
  end
  if kind == 'failed' or kind == 'retried' then
    job.reason, job.code = report.reason, report.code
    if not report.unstarted then
      job.attempts = (job.attempts or 0) + 1
      Reports.remember(job, 'failed', text)
    end
  end
  if kind == 'failed' then
    return Life.finish(job, kind, report.keep)
  elseif kind == 'retried' then
    emit('failed', job.id, { reason = job.reason, final = false })
    emit('retrying', job.id, report.delay)
  elseif kind == 'deferred' then
    job.deferrals = (job.deferrals or 0) + 1
  end
  job.due = report.due or (report.delay and now + report.delay)
  Life.place(job, kind == 'released')
end

local function completePlain(id, result, finished)
  if finished then
    write('HSET', keys.statuses, id, finished)
    if result and result ~= '' then
      write('HSET', keys.notes, 'result:' .. id, result)
    end
    Retention.keep(id, 'completed')
  else
    write('HDEL', keys.statuses, id)
    write('HDEL', keys.jobs, id)
  end
  if settings.stream then
    emit('completed', id, Events.excerpt(result))
  end
end

local function after(text, start)
  return string.find(text, start, 1, true) == 1 and string.sub(text, #start + 1)
end

local COUNTED = { completed = true, failed = true, retried = true }

-- `statuses` holds those of the report's jobs after `offset`. Returns how many jobs it recorded.
local function record(report, statuses, offset, refused)
  local lock, keep, recorded, groups = report.lock, report.keep, 0, {}
  local short, tailed = report.kind == 'completed' and keep ~= false, lock .. ' '
  local finished = short and keep ~= true and not Retention.drops(keep) and string.format('%s:%d', lock, now)
  for i, id in ipairs(report.ids) do
    local text, status = report.text and ARGV[report.text + i - 1], statuses[offset + i]
    -- The tail of a short status under this lock, or "" if it has none.
    local tail = short and status and run.jobs[id] == nil and (status == lock and '' or after(status, tailed))
    if tail and (tail ~= '>' or Graph.handOver(id, text, not finished)) then
      if #tail > 1 then
        groups[#groups + 1] = string.sub(tail, 2)
      end
      completePlain(id, text, tail == '>' and finished and finished .. ' >' or finished)
      queue.active = queue.active - 1
      recorded = recorded + 1
    else
      -- An earlier report of this call may have changed the status of a job that is not under this lock.
      local job = Jobs.load(id, status and string.find(status, lock, 1, true) and status or nil)
      if job and job.lock == lock then
        apply(job, report, text)
        recorded = recorded + 1
      else
        refused[#refused + 1] = { id, lock, job and (job.was or job.state) }
      end
    end
  end
  if groups[1] then
    Groups.passOn(groups)
  end
  if recorded > 0 and COUNTED[report.kind] then
    local ran = not report.unstarted and (now - string.match(lock, '%d+$')) * recorded
    Metrics.count(report.name, report.kind, recorded, ran, report.waited * recorded / #report.ids)
  end
  return recorded
end

-- Returns { id, lock, state } for each job that was no longer under the lock reported.
function Reports.record(reports)
  local ids, refused, offset = {}, {}, 0
  for _, report in ipairs(reports) do
    for _, id in ipairs(report.ids) do
      ids[#ids + 1] = id
    end
  end
  local statuses = call('HMGET', keys.statuses, unpack(ids))
  for _, report in ipairs(reports) do
    report.recorded = record(report, statuses, offset, refused)
    offset = offset + #report.ids
  end
  for _, report in ipairs(reports) do
    if report.keep and report.keep ~= true then
      Retention.trim(report.kind, report.keep, report.recorded)
    end
  end
  return refused[1] and refused or nil
end
