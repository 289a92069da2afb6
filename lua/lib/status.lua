-- A job's status as text. A plain job, which has at most a priority and a due time to remember, has short
-- forms, and a whole batch can share the last two:
--
--   waiting     none, or "-<position>" in the line, or "^<entry>" with a priority
--   delayed     "@<entry><priority>"
--   active      its lock, "<worker>:<lane>:<number>:<startedAt>"
--   completed   "<lock>:<finishedAt>"
--
-- Any other status is a JSON object.

local function locked(status)
  local worker, startedAt, finishedAt = string.match(status, '^(%w+):%d+:%d+:(%d+):?(%d*)$')
  if not worker then
    return { state = 'unreadable' }
  elseif finishedAt == '' then
    return { state = 'active', worker = worker, startedAt = tonumber(startedAt), lock = status, bare = true }
  end
  startedAt, finishedAt = tonumber(startedAt), tonumber(finishedAt)
  return {
    state = 'completed',
    worker = worker,
    startedAt = startedAt,
    finishedAt = finishedAt,
    attempts = 1,
    result = true,
  }
end

local function parse(status)
  local form, rest = string.sub(status, 1, 1), string.sub(status, 2)
  if form == '-' then
    return { state = 'wait', position = tonumber(rest) }
  elseif form == '^' then
    return { state = 'wait', entry = rest, priority = Index.rank(rest) - Wait.ZERO }
  elseif form == '@' then
    return {
      state = 'delayed',
      entry = string.sub(rest, 1, 24),
      due = Index.rank(rest),
      priority = tonumber(Index.id(rest)),
    }
  end
  return locked(status)
end

function Status.decode(status)
  local ok, job = pcall(string.byte(status) == 123 and cjson.decode or parse, status)
  return ok and job or { state = 'unreadable' }
end

function Status.json(job)
  local id = job.id
  job.id = nil
  local text = cjson.encode(job)
  job.id = id
  return text
end

-- What a short form holds, or a client can work out from the record.
local PLAIN = {
  id = true,
  state = true,
  priority = true,
  entry = true,
  position = true,
  due = true,
  readyAt = true,
  parkedAt = true,
}
local PLAIN_ACTIVE = { lock = true, worker = true, startedAt = true }

function Status.encode(job)
  local state = job.state
  for field in pairs(job) do
    if not PLAIN[field] and not (state == 'active' and PLAIN_ACTIVE[field]) then
      return Status.json(job)
    end
  end
  if state == 'wait' then
    return job.priority and '^' .. job.entry or string.format('-%d', job.position)
  elseif state == 'delayed' then
    return '@' .. job.entry .. (job.priority and string.format('%d', job.priority) or '')
  end
  return job.lock or Status.json(job)
end
