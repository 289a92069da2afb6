-- Stores a job's progress, log line, new data or step. ARGV[2] is the text.
--
-- Request: { id, kind, lock, step, resolved }. Refuses with 'missing', or with 'lock' when a lock is given
--          and the job is no longer under it.

local MAX_LOGS = 1000

local function annotate()
  local job, kind, text = Jobs.find(request.id), request.kind, ARGV[2]
  if request.lock and (not job or job.lock ~= request.lock) then
    return { refused = 'lock', detail = job and job.state }
  elseif not job then
    return { refused = 'missing', detail = request.id }
  end
  if kind == 'progress' then
    job.progress = true
    Notes.set(job, kind, text)
    emit(kind, job.id, text)
  elseif kind == 'data' then
    job.updated, job.resolved = true, request.resolved or job.resolved
    job.size = #Jobs.record(job) + #text
    Notes.set(job, kind, text)
  elseif kind == 'step' then
    job.steps = true
    Notes.set(job, 'step:' .. request.step, text)
  else
    job.logs = (job.logs or 0) + 1
    Notes.set(job, string.format('log:%012d', job.logs), string.format('%d %s', now, text))
    if job.logs > MAX_LOGS then
      Notes.remove(job.id, string.format('log:%012d', job.logs - MAX_LOGS))
    end
  end
  return {}
end

return (Call.once(annotate))
