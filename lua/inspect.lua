-- Reads the queue as a whole. request.topic is one of the functions below, which give the answer.

local topics = {}

function topics.counts()
  return {
    wait = Wait.size() + queue.backlog,
    active = queue.active,
    delayed = call('ZCARD', keys.delayed),
    blocked = call('ZCARD', keys.blocked),
    completed = call('ZCARD', keys.completed),
    failed = call('ZCARD', keys.failed),
    cancelled = call('ZCARD', keys.cancelled),
  }
end

function topics.limits()
  local target = request.group and (Docs.get('group', request.group) or {}) or settings
  return {
    paused = settings.paused,
    concurrency = target.setConcurrency or target.concurrency,
    rateLimit = target.setRateLimit or target.rateLimit,
    heldUntil = (target.heldUntil or 0) > now and target.heldUntil or nil,
  }
end

function topics.state()
  return { state = (Jobs.find(request.id) or {}).state }
end

function topics.tally()
  return { tally = Docs.get('tally', request.reference) }
end

function topics.workers()
  local ids, workers = Index.list(Index.scope('worker', ''), 200, request.cursor), {}
  for _, id in ipairs(ids) do
    local worker = Docs.get('worker', id)
    if worker and worker.expiresAt > now then
      workers[#workers + 1] = worker
    end
  end
  return { items = workers, cursor = ids[200] }
end

function topics.metrics()
  local names, metrics = Index.list(Index.scope('metric', ''), 25, request.cursor), {}
  for i, name in ipairs(names) do
    metrics[i] = { name = name, totals = Metrics.read(name), past = Docs.get('minutes', name) }
  end
  return { items = metrics, cursor = names[25] }
end

-- What an export needs beside jobs and schedules: records of the meta hash, then tallied ids.
function topics.docs()
  local page, docs = call('HSCAN', keys.meta, request.cursor or '0', 'COUNT', '100'), {}
  for i = 1, #page[2], 2 do
    local kind, id = string.match(page[2][i], '^(%a+):(.*)$')
    local doc = (kind == 'group' or kind == 'tally' or kind == 'deduplication') and Docs.get(kind, id)
    if doc and kind == 'group' then
      doc = (doc.setConcurrency or doc.setRateLimit)
        and { concurrency = doc.setConcurrency, rateLimit = doc.setRateLimit }
    end
    if doc then
      docs[#docs + 1] = { kind = kind, id = id, doc = doc }
    end
  end
  return { items = docs, cursor = page[1] ~= '0' and page[1] or nil }
end

function topics.tallied()
  local ids = Index.list(Index.scope('tallied', request.reference), 500, request.cursor)
  return { items = ids, cursor = ids[500] }
end

return { now, cjson.encode(topics[request.topic]()) }
