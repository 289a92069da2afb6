-- A job's status as text: a JSON object of its fields or, if it has little to remember, a short form.
--
--   waiting     none or "-<position>" in the line, and "^<entry>" with a priority
--   delayed     "@<entry><priority>"
--   active      its lock, "<worker>:<lane>:<number>:<startedAt>"
--   completed   such a lock and ":<finishedAt>", at the first attempt

-- A status that is damaged gives a job in the state 'unreadable'. Each table names the fields that its next
-- move sets, so that it need not grow.
function Status.decode(status)
  local form = status and string.sub(status, 1, 1)
  if not form or form == '-' then
    local position = form and tonumber(string.sub(status, 2)) or nil
    -- stylua: ignore
    return {
      plain = true, state = 'wait', position = position,
      id = nil, ids = nil, lock = nil, worker = nil, startedAt = nil,
    }
  elseif form == '{' then
    local ok, job = pcall(cjson.decode, status)
    return ok and job or { state = 'unreadable' }
  elseif form == '^' and #status == 25 then
    local entry = string.sub(status, 2)
    return { plain = true, state = 'wait', entry = entry, priority = Index.rank(entry) - Index.ZERO, id = nil }
  elseif form == '@' and #status >= 25 then
    local entry, priority = string.sub(status, 2, 25), tonumber(string.sub(status, 26))
    return { plain = true, state = 'delayed', entry = entry, due = Index.rank(entry), priority = priority }
  end
  local worker, startedAt, finishedAt = string.match(status, '^(%w+):%d+:%d+:(%d+):?(%d*)$')
  if not worker then
    return Legacy.decode(status)
  end
  -- stylua: ignore
  local job = {
    plain = true, state = 'active', lock = status, bare = true, worker = worker, startedAt = startedAt + 0,
    id = nil, ids = nil, was = nil,
  }
  if finishedAt ~= '' then
    job.state, job.lock, job.bare = 'completed', nil, nil
    job.finishedAt, job.attempts, job.result = finishedAt + 0, 1, true
  end
  return job
end

function Status.isEntryAlone(status, state)
  return status and #status == 25 and string.sub(status, 1, 1) == (state == 'wait' and '^' or '@')
end

function Status.json(job)
  local id, ids, plain = job.id, job.ids, job.plain
  job.id = nil
  if plain then
    job.ids, job.plain = nil, nil
  end
  local text = cjson.encode(job)
  job.id = id
  if plain then
    job.ids, job.plain = ids, plain
  end
  return text
end

-- Whether the short form of a stage has room for all that the job holds, or a client can do without it.
local function fits(job, stage)
  if job.notes or job.pinned or job.keep or job.resultSize then
    return false
  end
  -- Nothing else adds to a bundle that had a short status.
  return (job.ids and job.plain == true) or Stages.within(job, stage)
end

function Status.encode(job)
  local state = job.state
  if state == 'active' and fits(job, Stages.RUNNING) then
    return job.lock
  elseif state == 'completed' and job.attempts == 1 and fits(job, Stages.COMPLETED) then
    return job.worker .. string.format(':0:0:%d:%d', job.startedAt, job.finishedAt)
  elseif state == 'wait' and fits(job, Stages.WAITING) then
    return job.entry and '^' .. job.entry or string.format('-%d', job.position)
  elseif state == 'delayed' and fits(job, Stages.WAITING) then
    return '@' .. job.entry .. (job.priority and string.format('%d', job.priority) or '')
  end
  return Status.json(job)
end
