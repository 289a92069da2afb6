-- Opens the script of a limiter, which touches no queue. The keys are those of one of its `key`s, and they expire:
--
--   KEYS[1]   a hash: "state", a "waiter:<ticket>" for each who waits, and a "receipt:<client>" for each who settled
--   KEYS[2]   the line: "<since><ticket>" of the waiters that have not been called, and then the benches
--   KEYS[3]   the fields of KEYS[1] that run out, by when
--   KEYS[4]   a hash with the end of a hold on all keys

local NEVER = math.huge

local request = cjson.decode(ARGV[1])
local clock = redis.pcall('TIME')
if clock.err then
  return { 0, cjson.encode({ refused = 'time', detail = clock.err }) }
end
local micros = clock[1] * 1000000 + clock[2]
local now = (micros - micros % 1000) / 1000

-- A removal comes first, so that this runs at maxmemory.
redis.call('HDEL', KEYS[1], '')

local storedState = redis.call('HGET', KEYS[1], 'state')
local state = storedState and cjson.decode(storedState)
  or {
    -- For each limit, what Rate keeps of its grants.
    windows = {},
    -- The demand of the waiters in each place.
    lined = { cost = 0, calls = 0 },
    called = { cost = 0, calls = 0 },
    benched = { cost = 0, calls = 0 },
    -- For each queue that is lagging, { ticket, since } of the job that it is lagging by.
    lagging = {},
    -- Whether a job has given up its slot since the line was last empty.
    hasParked = false,
    -- The latest arrival in the line, in microseconds.
    since = '0',
    -- When a hold on this key ends, its last grant stops counting, and its last waiter is taken to be gone.
    heldUntil = 0,
    usedUntil = 0,
    awaitedUntil = 0,
  }
