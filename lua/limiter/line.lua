-- Those who wait for a limiter, first come first served. When there is room for the first in line it is called:
-- the room is kept for it, and counts against the windows only once it comes to take it.
--
-- A waiter has:
--
--   cost, since        what it wants, and when it first asked, in microseconds
--   called, deadline   whether room is kept for it, and when it is taken to be gone
--   parked             { job, alarm, grace }, if it is a job that has given up its slot until `alarm`
--   hastenedAt, hastenedTo   when a caller was last told to bring that alarm forward, and how far
--
-- Line.wakes lists the parked jobs that the caller is to bring forward, and Line.more says that work was left.

local PAGE = 200
-- A caller may die before it has brought a job forward.
local BETWEEN_WAKES = 1000

local loaded, changed = {}, {}
Line.wakes = {}

local function count(demand, waiter, sign)
  demand.calls = demand.calls + sign
  demand.cost = demand.calls > 0 and demand.cost + sign * waiter.cost or 0
end

local function wake(ticket, waiter, time)
  table.insert(Line.wakes, { ticket = ticket, job = waiter.parked.job, delay = time - now })
end

function Line.find(ticket)
  if loaded[ticket] == nil then
    local text = redis.call('HGET', KEYS[1], 'waiter:' .. ticket)
    loaded[ticket] = text and cjson.decode(text)
  end
  return loaded[ticket] or nil
end

function Line.keep(ticket, waiter, deadline)
  waiter.deadline, loaded[ticket], changed[ticket] = deadline, waiter, true
  state.awaitedUntil = math.max(state.awaitedUntil, deadline)
  if waiter.called then
    redis.call('ZADD', KEYS[3], string.format('%d', deadline), 'waiter:' .. ticket)
  end
end

function Line.join(ticket, waiter)
  count(state.lined, waiter, 1)
  redis.call('ZADD', KEYS[2], '0', waiter.since .. ticket)
end

function Line.leave(ticket)
  local waiter = Line.find(ticket)
  if not waiter then
    return
  end
  loaded[ticket], changed[ticket] = false, true
  count(waiter.called and state.called or state.lined, waiter, -1)
  if waiter.called then
    redis.call('ZREM', KEYS[3], 'waiter:' .. ticket)
  else
    redis.call('ZREM', KEYS[2], waiter.since .. ticket)
  end
end

function Line.ahead(ticket, waiter)
  return redis.call('ZLEXCOUNT', KEYS[2], '-', '(' .. waiter.since .. ticket)
end

local function call(ticket, waiter)
  redis.call('ZREM', KEYS[2], waiter.since .. ticket)
  count(state.lined, waiter, -1)
  count(state.called, waiter, 1)
  waiter.called = true
  Line.keep(ticket, waiter, waiter.parked and now + waiter.parked.grace or waiter.deadline)
  if waiter.parked then
    wake(ticket, waiter, now)
  end
end

-- Frees the room that was kept for those who have not come, and drops old receipts.
function Line.expire()
  local fields = redis.call('ZRANGEBYSCORE', KEYS[3], '-inf', string.format('%d', now), 'LIMIT', '0', PAGE)
  for _, field in ipairs(fields) do
    local ticket = string.match(field, '^waiter:(.*)$')
    local waiter = ticket and Line.find(ticket)
    if waiter and waiter.parked then
      wake(ticket, waiter, now)
    end
    if waiter then
      Line.leave(ticket)
    else
      redis.call('HDEL', KEYS[1], field)
      redis.call('ZREM', KEYS[3], field)
    end
  end
  Line.more = #fields == PAGE
end

-- Calls all that there is room for. Returns the ticket and the waiter that are then first in line.
function Line.advance()
  for _ = 1, PAGE do
    local member = state.lined.calls > 0 and redis.call('ZRANGE', KEYS[2], '0', '0')[1]
    if not member then
      state.lined = { cost = 0, calls = 0 }
      return nil
    end
    local ticket = string.sub(member, 18)
    local waiter = Line.find(ticket)
    if not waiter then
      redis.call('ZREM', KEYS[2], member)
    elseif waiter.deadline <= now then
      Line.leave(ticket)
    elseif Windows.fits(waiter.cost, state.called) then
      call(ticket, waiter)
    else
      return ticket, waiter
    end
  end
  Line.more = true
end

-- Someone has to come by when there is room again, so the first in line must not sleep past that.
function Line.mindAlarm(ticket, waiter, time)
  local isLate = waiter.parked and waiter.parked.alarm > time
  local isKnown = waiter.hastenedAt and now - waiter.hastenedAt < BETWEEN_WAKES and waiter.hastenedTo <= time
  if isLate and not isKnown then
    waiter.hastenedAt, waiter.hastenedTo, changed[ticket] = now, time, true
    wake(ticket, waiter, time)
  end
end

function Line.flush()
  for ticket in pairs(changed) do
    if loaded[ticket] then
      redis.call('HSET', KEYS[1], 'waiter:' .. ticket, cjson.encode(loaded[ticket]))
    else
      redis.call('HDEL', KEYS[1], 'waiter:' .. ticket)
    end
  end
end
