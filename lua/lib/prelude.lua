-- Opens every script but those in short/: the keys, the request, the clock, the queue's own record and
-- buffered writes.
--
-- ARGV[1] is the request, as JSON. Later arguments are users' texts, which Lua never decodes.
-- A reply is { now, answer as JSON, texts... }.

local keys = {
  meta = KEYS[1],
  jobs = KEYS[2],
  statuses = KEYS[3],
  notes = KEYS[4],
  index = KEYS[5],
  line = KEYS[6],
  ranked = KEYS[7],
  delayed = KEYS[8],
  blocked = KEYS[9],
  leases = KEYS[10],
  completed = KEYS[11],
  failed = KEYS[12],
  cancelled = KEYS[13],
  timers = KEYS[14],
  schedules = KEYS[15],
  events = KEYS[16],
  wake = KEYS[17],
}
local request = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local micros = clock[1] * 1000000 + clock[2]
local now = math.floor(micros / 1000)

local receiptField = 'receipt:' .. (request.lane or '')
local stored = {}
stored.version, stored.counters, stored.settings, stored.receipt =
  unpack(redis.call('HMGET', keys.meta, 'version', 'counters', 'settings', receiptField))
if stored.version and stored.version ~= VERSION then
  return { now, cjson.encode({ refused = 'version', detail = stored.version }) }
end

-- The queue's limits and its event stream. Most queues have none, and then take the scripts in short/.
local settings = stored.settings and cjson.decode(stored.settings) or {}

-- `revoked` starts from the time, so that it also changes when the queue is deleted under a worker.
local counted = {
  struct.unpack(
    COUNTERS,
    stored.counters or struct.pack(COUNTERS, 0, 0, 0, 0, 0, 0, 0, NEVER, NEVER, now, 0, 0)
  ),
}
local queue = {
  changes = counted[1],
  head = counted[2],
  tail = counted[3],
  holes = counted[4],
  ranked = counted[5],
  backlog = counted[6],
  active = counted[7],
  due = counted[8],
  nextRun = counted[9],
  revoked = counted[10],
  sequence = counted[11],
  names = counted[12],
}

local function packCounters()
  local q = queue
  -- stylua: ignore
  return struct.pack(COUNTERS, q.changes, q.head, q.tail, q.holes, q.ranked, q.backlog, q.active, q.due,
    q.nextRun, q.revoked, q.sequence, q.names)
end

-- JSON has no infinity.
local function unlessNever(time)
  return time < NEVER and time or nil
end

-- What this run has gathered: the jobs it has loaded, its events, and how much open-ended work it may
-- still do. One unit of budget is about one job moved, or 16 KiB copied.
local run = { jobs = {}, events = {}, budget = 250 }

local function spend(units, bytes)
  run.budget = run.budget - units - (bytes or 0) / 16384
end

local function emit(event, id, detail)
  if settings.stream then
    run.events[#run.events + 1] = { event, id, detail }
  end
end

-- queue.due is never later than the first deadline, so an exchange before it need not look for any.
local function expect(deadline)
  if deadline < queue.due then
    queue.due = deadline
    run.sooner = true
  end
end

-- Successive writes of one command to one key go out as one. Any other use of the key sends them first,
-- so a script always reads what it wrote.
local buffers = {}

local function flush(key)
  local buffer = buffers[key]
  if buffer then
    buffers[key] = nil
    redis.call(unpack(buffer))
  end
end

local function call(command, key, ...)
  flush(key)
  return redis.call(command, key, ...)
end

local function write(command, key, first, second)
  local buffer = buffers[key]
  local size = buffer and #buffer
  if buffer and buffer[1] == command and size < 2000 then
    buffer[size + 1] = first
    buffer[size + 2] = second
  else
    flush(key)
    buffers[key] = { command, key, first, second }
  end
end
