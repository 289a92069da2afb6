-- Reads the queue as a whole. request.topic is one of the functions below, which give the answer.

local topics = {}

local EXPORTED = { group = true, tally = true, deduplication = true, gate = true, sequence = true }

function topics.counts()
  return {
    wait = Wait.size() + queue.backlog,
    active = queue.active,
    delayed = read('ZCARD', keys.delayed),
    blocked = read('ZCARD', keys.blocked),
    completed = read('ZCARD', keys.completed),
    failed = read('ZCARD', keys.failed),
    cancelled = read('ZCARD', keys.cancelled),
  }
end

-- The counts by state, and those of the waiting jobs that have a priority and no group's turn to wait for.
function topics.priorities()
  local counts, each = topics.counts(), {}
  counts.prioritized = Ranked.count('-', '(' .. Ranked.BEYOND)
  for i, priority in ipairs(request.priorities) do
    local rank = Index.ZERO + priority
    each[i] = priority == 0 and counts.wait - counts.prioritized
      or Ranked.count(string.format('[%012x', rank), string.format('(%012x', rank + 1))
  end
  counts.each = each
  return counts
end

function topics.deduplication()
  return { id = (Deduplication.holder({ id = request.id })) }
end

-- How long no job may start because of a hold, the rate limit or the limiter that workers have last used.
-- request.max stands in for the limits' own.
function topics.limited()
  for _, limit in pairs({ settings.rateLimit or false, settings.limiter or false }) do
    if limit then
      limit.max, limit.margin = request.max or limit.max, 0
    end
  end
  settings.paused, request.limiter = nil, settings.limiter
  return { time = math.max((select(2, Limits.room()) or now) - now, 0) }
end

function topics.limits()
  local target = request.group and (Documents.get('group', request.group) or {}) or settings
  return {
    paused = settings.paused or target.paused,
    maxSize = target.maxSize,
    concurrency = target.setConcurrency or target.concurrency,
    rateLimit = target.setRateLimit or target.rateLimit,
    heldUntil = (target.heldUntil or 0) > now and target.heldUntil or nil,
  }
end

function topics.state()
  return { state = (Jobs.find(request.id) or {}).state }
end

function topics.tally()
  return { tally = Documents.get('tally', request.reference) }
end

function topics.workers()
  local ids, workers = Index.list(Index.scope('worker', ''), 200, request.cursor), {}
  for _, id in ipairs(ids) do
    local worker = Documents.get('worker', id)
    if worker and worker.expiresAt > now then
      workers[#workers + 1] = worker
    end
  end
  return { items = workers, cursor = ids[200] }
end

function topics.metrics()
  local names, metrics = Index.list(Index.scope('metric', ''), 25, request.cursor), {}
  for i, name in ipairs(names) do
    metrics[i] = { name = name, totals = MetricNames.totals(name), past = Documents.get('minutes', name) }
  end
  return { items = metrics, cursor = names[25] }
end

-- What an export needs beside jobs and schedules: records of the meta hash, then tallied ids.
function topics.docs()
  local docs = {}
  local cursor = Scan.page('HSCAN', keys.meta, request.cursor, 200, function(field)
    local kind, id = string.match(field, '^(%a+):(.*)$')
    local doc = EXPORTED[kind or ''] and Documents.get(kind, id)
    if doc and kind == 'group' then
      doc = Groups.isConfigured(doc)
        and { concurrency = doc.setConcurrency, rateLimit = doc.setRateLimit, paused = doc.paused }
    end
    if doc then
      docs[#docs + 1] = { kind = kind, id = id, doc = doc }
    end
  end)
  return { items = docs, cursor = cursor }
end

-- The queues that there are letters for.
function topics.outboxes()
  local receivers, from = {}, request.cursor
  while #receivers < 100 do
    local start = from and '(' .. Index.scope('outbox', from) .. '\255' or '[outbox:'
    local member = read('ZRANGEBYLEX', keys.index, start, '(outbox;', 'LIMIT', '0', '1')[1]
    if not member then
      return { items = receivers }
    end
    from = select(2, Index.split(member))
    receivers[#receivers + 1] = from
  end
  return { items = receivers, cursor = from }
end

function topics.format()
  return { format = tonumber(storedVersion or FIRST_VERSION) }
end

function topics.tallied()
  local ids = Index.list(Index.scope('tallied', request.reference), 500, request.cursor)
  return { items = ids, cursor = ids[500] }
end

return { now, cjson.encode(topics[request.topic]()) }
