-- What an operator asks of a queue. request.topic is one of the functions below, which give the answer. None needs an
-- index of its own, so a working queue pays nothing for them.

local PAGE = 200
-- How many of a job's edges an outline names.
local OUTLINED_EDGES = 20
-- How many edges, or places in the line, a call looks at.
local EXAMINED = 1000

local topics = {}

local function isLimited(group)
  return group.paused or group.heldUntil or group.rateLimit or group.overridden
end

-- The groups in request.ids or else the next request.count, and perhaps a few more, in the order of a scan.
function topics.groups()
  local groups, cursor, looked = {}, request.cursor, 0
  local function take(id)
    local group = id and Groups.describe(id)
    groups[#groups + 1] = group and (isLimited(group) or not request.limited) and group or nil
  end
  for _, id in ipairs(request.ids or {}) do
    take(id)
  end
  while not request.ids and #groups < request.count and hasBudget() do
    cursor = Scan.page('HSCAN', keys.meta, cursor, request.count - #groups, function(field)
      looked = looked + 1
      take(string.match(field, '^group:(.*)$'))
    end)
    if not cursor then
      break
    end
  end
  return { items = groups, cursor = cursor, looked = looked }
end

-- The worker of each running job, and its group if it has one.
function topics.running()
  local ids, _, cursor = Sections.read({ section = 'active', cursor = request.cursor, count = PAGE })
  local runs = {}
  for i, id in ipairs(ids) do
    local job = Jobs.load(id)
    runs[i] = { worker = job.worker, group = job.group and job.group.id }
  end
  return { items = runs, cursor = cursor }
end

-- How many jobs are in the first `places` of the line. Beyond a stretch, holes are taken to be evenly spread.
local function countInLine(places)
  local examined, holes = queue.holes > 0 and math.min(places, EXAMINED) or 0, 0
  for _, id in
    ipairs(examined > 0 and read('LRANGE', keys.line, '0', string.format('%d', examined - 1)) or {})
  do
    holes = holes + (id == '' and 1 or 0)
  end
  local share = (places - examined) / math.max(queue.tail - queue.head - examined, 1)
  return places - holes - math.floor((queue.holes - holes) * share + 0.5)
end

-- About how many of the jobs that a worker may claim go before one of them.
local function countAhead(job)
  local inLine = queue.tail - queue.head - queue.holes
  if not job.entry then
    local places = math.max(math.min(job.position or NEVER, queue.tail) - queue.head, 0)
    return Ranked.count('-', '(' .. Ranked.PRIORITY_ZERO) + countInLine(places)
  elseif job.entry < Ranked.BEYOND then
    return Ranked.count('-', '(' .. job.entry) + (job.priority > 0 and inLine or 0)
  end
  -- It takes turns with the jobs of its priority.
  local turns = Ranked.count('[' .. Ranked.BEYOND, '(' .. job.entry)
  local sooner = Ranked.count('-', string.format('(%012x', Index.ZERO + job.priority))
  return turns
    + sooner
    + (job.priority > 0 and inLine or job.priority == 0 and math.min(inLine, turns + 1) or 0)
end

local function countInBacklog(job)
  local scope = Index.scope('backlog', job.group.id)
  return read('ZLEXCOUNT', keys.index, '[' .. scope, '(' .. scope .. job.groupEntry)
end

-- How many jobs go before the first of those that a group has in line.
local function countAheadOfGroup(id)
  local first
  for lined in pairs((Documents.get('group', id) or {}).line or {}) do
    local job = Jobs.find(lined)
    if job and (not first or (job.groupEntry or '') < (first.groupEntry or '')) then
      first = job
    end
  end
  return first and countAhead(first) or 0
end

-- Of a stretch of a job's edges, the first few that keep it blocked, by the rest of their notes' names.
function topics.blockers()
  local job, edges = Jobs.find(request.id), {}
  local names = job and Notes.list(job.id, 'edge:in', EXAMINED, request.cursor) or {}
  for i, name in ipairs(names) do
    local word = Graph.told(job, 'edge:in' .. name)
    if word == 'pending' or word == 'awaited' or (word == 'failed' and job.onDependencyFailure == 'wait') then
      edges[#edges + 1] = { name = name, hasFailed = word ~= 'pending' }
    end
    if #edges == request.count or i == EXAMINED or not hasBudget() then
      return { items = edges, cursor = name }
    end
  end
  return { items = edges }
end

local function usedUp(window, limit)
  local allowed, frees = Rate.allowance(Documents.get('window', window) or {}, limit)
  return allowed <= 0 and { max = limit.max, duration = limit.duration, frees = frees } or nil
end

-- A job's status, and all of the queue that bears on its start. request.limiters are those of its workers.
function topics.obstacles()
  local job = Jobs.find(request.id)
  if not job then
    return {}
  end
  -- With no worker to ask, claims by hand may have one.
  local limiters = {}
  for i, limiter in ipairs(request.limiters or { settings.limiter }) do
    limiters[i] = usedUp(string.format('%d', limiter.duration), limiter) or false
  end
  local isInBacklog = job.state == 'wait' and job.group and not job.slot
  return {
    status = Status.json(job),
    lastRun = job.history
      and string.match(Notes.get(job, 'attempts') or '', '.*"startedAt":(%d+),"finishedAt"'),
    ahead = job.state == 'wait' and (isInBacklog and countInBacklog(job) or countAhead(job)) or nil,
    aheadOfGroup = isInBacklog and countAheadOfGroup(job.group.id) or nil,
    group = job.group and Groups.describe(job.group.id),
    paused = settings.paused,
    heldUntil = (settings.heldUntil or 0) > now and settings.heldUntil or nil,
    active = queue.active,
    concurrency = settings.concurrency,
    rateLimit = settings.rateLimit and usedUp('queue', settings.rateLimit),
    limiters = limiters,
  }
end

-- For as many of request.ids as the budget allows, what a graph shows of the job, or false if there is none.
function topics.outlines()
  local outlines = {}
  for i, id in ipairs(request.ids) do
    local job = Jobs.find(id)
    local edges = job and job.notes and Notes.list(id, 'edge:', OUTLINED_EDGES + 1) or {}
    outlines[i] = job ~= nil
      and {
        name = Records.header(job),
        state = job.state,
        outward = job.outward,
        edges = #edges <= OUTLINED_EDGES and edges or nil,
      }
    if not hasBudget() then
      break
    end
  end
  return { items = outlines }
end

-- A page of the hash request.key, as a sample of its fields' sizes, and how many fields it has.
function topics.sample()
  local sampled, bytes = 0, 0
  local cursor = Scan.page('HSCAN', keys[request.key], request.cursor, PAGE, function(field, value)
    sampled, bytes = sampled + 1, bytes + #field + #value
  end)
  -- An ACL rule that was written for moonq 0.1 has no HLEN.
  local fields = redis.pcall('HLEN', keys[request.key])
  return {
    sampled = sampled,
    bytes = bytes,
    cursor = cursor,
    fields = type(fields) == 'number' and fields or nil,
  }
end

return { now, cjson.encode(topics[request.topic]()) }
