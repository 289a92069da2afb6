-- A job's status as text. A plain job, which has at most a priority and a due time to remember, has short
-- forms, and a whole batch can share the last two:
--
--   waiting     none, or "-<position>" in the line, or "^<entry>" with a priority
--   delayed     "@<entry><priority>"
--   active      its lock, "<worker>:<lane>:<number>:<startedAt>"
--   completed   "<lock>:<finishedAt>"
--
-- A serial job, a plain one in a group that just runs one job at a time, has three more:
--
--   waiting     "#<entry><group>" in the backlog, and "+<position> <group>" in the line
--   active      "<lock> <group>"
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
  local head, group = string.match(status, '^(%S+) (.+)$')
  local job = head and form == '+' and { state = 'wait', position = tonumber(head) } or locked(head or status)
  if group then
    job.group, job.ordered, job.slot, job.bare = { id = group }, true, true, nil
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
  parkedAt = true,
}
local PLAIN_ACTIVE = { lock = true, worker = true, startedAt = true }

local SERIAL = { group = true, groupEntry = true, ordered = true, slot = true }

local function isSerial(job)
  local group = job.group
  local simple = (group.concurrency or 1) == 1 and not group.rateLimit and not job.priority
  return simple and job.ordered and (job.state == 'wait' or job.state == 'active')
end

function Status.encode(job)
  local state, serial = job.state, job.group and isSerial(job)
  for field in pairs(job) do
    if not (PLAIN[field] or (serial and SERIAL[field]) or (state == 'active' and PLAIN_ACTIVE[field])) then
      return Status.json(job)
    end
  end
  if serial and not job.slot then
    return '#' .. job.groupEntry .. job.group.id
  elseif serial then
    return (job.lock or string.format('+%d', job.position)) .. ' ' .. job.group.id
  elseif state == 'wait' then
    return job.priority and '^' .. job.entry or string.format('-%d', job.position)
  elseif state == 'delayed' then
    return '@' .. job.entry .. (job.priority and string.format('%d', job.priority) or '')
  end
  return job.lock or Status.json(job)
end
