-- Opens every script: the keys, the request, the clock and the queue's own record.
--
-- ARGV[1] is the request, as JSON. Later arguments are users' texts, which Lua never decodes.
-- `keys.meta` and so on are the keys that engine/keys.lua lists. A reply is { now, answer as JSON, texts... }.
--
-- Two idioms spare the common path an allocation. `field = nil` in a new table makes room for a field that is set
-- later, and `for i = 1, list and #list or 0` is a loop over a list that may be absent.

-- A queue has the first version until it holds something that moonq 0.1 would mishandle.
local FIRST_VERSION = '1'
local VERSION = '2'
-- A deadline that is not set.
local NEVER = math.huge
local FINISHED = { completed = true, failed = true, cancelled = true }

local request = cjson.decode(ARGV[1])
local clock = redis.pcall('TIME')
if clock.err then
  return { 0, cjson.encode({ refused = 'time', detail = clock.err }) }
end
local micros = clock[1] * 1000000 + clock[2]
local now = (micros - micros % 1000) / 1000
-- Turning a number into text is slow, and this one is written often.
local nowText = string.format('%d', now)

local receiptField = 'receipt:' .. (request.lane or '')
local storedVersion, storedCounters, storedSettings, storedReceipt =
  unpack(redis.call('HMGET', keys.meta, 'version', 'counters', 'settings', receiptField))
if storedVersion and storedVersion ~= FIRST_VERSION and storedVersion ~= VERSION then
  return { now, cjson.encode({ refused = 'version', detail = storedVersion }) }
end

-- The queue's limits and its event stream.
local settings = storedSettings and cjson.decode(storedSettings) or {}

local queue = {
  -- How many calls have changed the queue.
  changes = 0,
  -- The positions at which the line starts and ends, and how many between them are empty.
  head = 0,
  tail = 0,
  holes = 0,
  -- How many jobs are ranked, in a backlog, and running.
  ranked = 0,
  backlog = 0,
  active = 0,
  -- No lease, timer or delay ends before `due`, and no schedule runs before `nextRun`.
  due = NEVER,
  nextRun = NEVER,
  -- Changes when a job is taken from a worker. It starts from the time, so deleting the queue changes it too.
  revoked = now,
  -- The last number given to a sort key, and how many job names have metrics.
  sequence = 0,
  names = 0,
  -- When all idle workers were last told to stand by.
  toldAt = 0,
  -- When the queue was first written to, or 0 if that is not known.
  bornAt = now,
}

-- Each call rewrites these, and packed doubles cost a twentieth of what JSON does.
local COUNTERS = '<dddddddddddddd'
if storedCounters then
  -- moonq 0.1 writes all but the last two.
  local packed = #storedCounters > 96 and storedCounters or storedCounters .. string.rep('\0', 16)
  -- stylua: ignore
  queue.changes, queue.head, queue.tail, queue.holes, queue.ranked, queue.backlog, queue.active, queue.due,
    queue.nextRun, queue.revoked, queue.sequence, queue.names, queue.toldAt, queue.bornAt =
    struct.unpack(COUNTERS, packed)
end

-- What this call has gathered. Modules that are inlined keep their state here, and each says what that is.
local thisCall = {
  -- Whether there is a job for an idle worker, and whether a deadline has come nearer.
  wake = false,
  sooner = false,
  -- The position of the first element of the line's list. Those before queue.head go when the call ends.
  lineStart = queue.head,
  -- Functions that write out what other modules have kept in memory, when the call ends.
  flushes = nil,
  metrics = nil,
}

-- Sees to it that a worker comes by at `deadline`.
local function expect(deadline)
  if deadline < queue.due then
    queue.due = deadline
    thisCall.sooner = true
  end
end
