-- A job's status as text. A plain job, which has at most a priority and a due time to remember, has short
-- forms, and a whole batch can share the last two:
--
--   waiting     none, or "-<position>" in the line, or "^<entry>" with a priority
--   delayed     "@<entry><priority>"
--   active      its lock, "<worker>:<lane>:<number>:<startedAt>"
--   completed   "<lock>:<finishedAt>"
--
-- Two kinds of job that are otherwise plain carry a tail: "#<group>" if the job is serial, that is, in a
-- group that just runs one job at a time, and ">" if it has dependents.
--
--   waiting     "+<position> <tail>" in the line, and "#<entry><group>" in a backlog
--   active      "<lock> <tail>"
--   completed   "<lock>:<finishedAt> >"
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
  elseif form == '#' then
    return {
      state = 'wait',
      groupEntry = string.sub(rest, 1, 24),
      group = { id = Index.id(rest) },
      ordered = true,
    }
  end
  local head, tail = string.match(status, '^(%S+) (.+)$')
  local job = head and form == '+' and { state = 'wait', position = tonumber(head) } or locked(head or status)
  if tail == '>' then
    job.dependents, job.notes, job.bare = true, true, nil
  elseif tail then
    job.group, job.ordered, job.slot, job.bare = { id = string.sub(tail, 2) }, true, true, nil
  end
  return job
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
}
local PLAIN_ACTIVE = { lock = true, worker = true, startedAt = true }

local SERIAL = { group = true, groupEntry = true, ordered = true, slot = true }
local NEEDED = { dependents = true, notes = true }

-- The tail that a job would carry, and the fields that it stands for.
local function tailOf(job)
  local group = job.group
  if job.priority or (job.state ~= 'wait' and job.state ~= 'active') then
    return nil
  elseif group and job.ordered and (group.concurrency or 1) == 1 and not group.rateLimit then
    return '#' .. group.id, SERIAL
  elseif job.dependents then
    return '>', NEEDED
  end
end

function Status.encode(job)
  local state, tail, implied = job.state, tailOf(job)
  for field in pairs(job) do
    if not (PLAIN[field] or (tail and implied[field]) or (state == 'active' and PLAIN_ACTIVE[field])) then
      return Status.json(job)
    end
  end
  if job.group and not job.slot then
    return '#' .. job.groupEntry .. job.group.id
  elseif tail then
    return (job.lock or string.format('+%d', job.position)) .. ' ' .. tail
  elseif state == 'wait' then
    return job.priority and '^' .. job.entry or string.format('-%d', job.position)
  elseif state == 'delayed' then
    return '@' .. job.entry .. (job.priority and string.format('%d', job.priority) or '')
  end
  return job.lock or Status.json(job)
end
