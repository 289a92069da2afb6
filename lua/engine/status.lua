-- A job's status as text: a JSON object of its fields or, if it has little to remember, a short form.
--
--   waiting     "-<position>" in the line, or "^<entry>" with a priority
--   delayed     "@<entry><priority>"
--   active      its lock, "<worker>:<lane>:<number>:<startedAt>"
--   completed   such a lock and ":<finishedAt>", at the first attempt
--
-- A batch shares each of the last two, so the latest is kept at hand.

local WAITING, RUNNING, COMPLETED = 1, 2, 3

-- From which stage on a short form has room for a field, or a client can do without it.
-- stylua: ignore
local STAGE = {
  id = WAITING, plain = WAITING, state = WAITING, priority = WAITING,
  entry = WAITING, position = WAITING, due = WAITING, readyAt = WAITING,
  bare = RUNNING, lock = RUNNING, worker = RUNNING, startedAt = RUNNING,
  finishedAt = COMPLETED, attempts = COMPLETED, result = COMPLETED,
}

local latest, worker, startedAt, finishedAt

local function decodeLock(status)
  if status ~= latest then
    worker, startedAt, finishedAt = string.match(status, '^(%w+):%d+:%d+:(%d+):?(%d*)$')
    latest, startedAt, finishedAt = status, tonumber(startedAt or ''), tonumber(finishedAt or '')
  end
  if not worker then
    return Legacy.decode(status)
  end
  -- Fields that the next move sets are named, so that the table need not grow.
  return {
    id = nil,
    plain = true,
    bare = not finishedAt or nil,
    state = finishedAt and 'completed' or 'active',
    was = nil,
    lock = not finishedAt and status or nil,
    worker = worker,
    startedAt = startedAt,
    finishedAt = finishedAt,
    attempts = finishedAt and 1,
    result = finishedAt and true,
  }
end

-- A status that is damaged gives a job in the state 'unreadable'.
function Status.decode(status)
  local form = status ~= latest and string.sub(status, 1, 1)
  if form == '{' then
    local ok, job = pcall(cjson.decode, status)
    return ok and job or { state = 'unreadable' }
  elseif form == '-' then
    return { plain = true, state = 'wait', position = tonumber(string.sub(status, 2)) }
  elseif form == '^' and #status == 25 then
    local entry = string.sub(status, 2)
    return { plain = true, state = 'wait', entry = entry, priority = Index.rank(entry) - Index.ZERO }
  elseif form == '@' and #status >= 25 then
    local entry, priority = string.sub(status, 2, 25), tonumber(string.sub(status, 26))
    return { plain = true, state = 'delayed', entry = entry, due = Index.rank(entry), priority = priority }
  end
  return decodeLock(status)
end

function Status.json(job)
  if job.bare then
    Records.recallPriority(job)
  end
  local id = job.id
  job.id, job.plain = nil, nil
  local text = cjson.encode(job)
  job.id = id
  return text
end

local function fits(job, stage)
  for field in pairs(job) do
    if (STAGE[field] or NEVER) > stage then
      return false
    end
  end
  return true
end

function Status.encode(job)
  local state = job.state
  if state == 'active' and fits(job, RUNNING) then
    return job.lock
  elseif state == 'completed' and job.attempts == 1 and fits(job, COMPLETED) then
    if job.worker ~= worker or job.startedAt ~= startedAt or job.finishedAt ~= finishedAt then
      worker, startedAt, finishedAt = job.worker, job.startedAt, job.finishedAt
      latest = worker .. string.format(':0:0:%d:%d', startedAt, finishedAt)
    end
    return latest
  elseif state == 'wait' and fits(job, WAITING) then
    return job.entry and '^' .. job.entry or string.format('-%d', job.position)
  elseif state == 'delayed' and fits(job, WAITING) then
    return '@' .. job.entry .. (job.priority and string.format('%d', job.priority) or '')
  end
  return Status.json(job)
end
