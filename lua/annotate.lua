-- Stores progress, log lines, new data and steps, in order. ARGV[2] on are their texts.
--
-- Request: { items = { { id, kind, lock, step, resolved } } }
-- Answer:  { refusals = { { position, 'missing' or 'lock', state } } }, where 'lock' says that a lock was given
--          and the job is no longer under it.

local MAX_LOGS = 1000

local function store(job, item, text)
  local kind = item.kind
  if kind == 'progress' then
    Notes.set(job, kind, text, job.progress)
    job.progress = true
    Events.emit(kind, job.id, text)
  elseif kind == 'data' then
    job.updated, job.resolved = true, item.resolved or job.resolved
    job.size = math.max(job.size or 0, #text)
    Notes.set(job, kind, text)
  elseif kind == 'step' then
    job.steps = true
    Notes.set(job, 'step:' .. item.step, text)
  else
    job.logs = (job.logs or 0) + 1
    Notes.set(job, string.format('log:%012d', job.logs), string.format('%d ', now) .. text)
    if job.logs > MAX_LOGS then
      Notes.remove(job.id, string.format('log:%012d', job.logs - MAX_LOGS))
    end
  end
end

local function annotate()
  local ids, refusals = {}, {}
  for i, item in ipairs(request.items) do
    ids[i] = item.id
  end
  Jobs.loadAll(ids)
  for i, item in ipairs(request.items) do
    local job = Jobs.find(item.id)
    if item.lock and (not job or job.lock ~= item.lock) then
      refusals[#refusals + 1] = { i, 'lock', job and job.state }
    elseif not job then
      refusals[#refusals + 1] = { i, 'missing' }
    else
      store(job, item, ARGV[i + 1])
    end
  end
  return { refusals = refusals[1] and refusals or nil }
end

return (Call.once(annotate))
