-- Calls waiters as room comes free. The room is kept for them, and counts against the windows only once they take it.
--
-- A woken job that does not come promptly has found no free slot. Its queue is then lagging: that one job keeps its
-- room for its whole `grace`, so that it is not starved, while the queue's others lose theirs and are benched, now or as
-- their turns come, so that other queues are not starved either. Each of its jobs that then leaves the line brings one back
-- from the bench, or two if it came promptly.
--
-- Calls.wakes lists the parked jobs that the caller is to bring forward, and Calls.more says that work was left.

local PAGE = 200
local PROMPT = 300
-- How long a queue's job may be late before others are benched. By then the caller has told whether it exists.
local BEFORE_BENCHING = 50
-- How long a woken job keeps its place there.
local ON_THE_BENCH = 600000
-- A caller may die before it has brought a job forward.
local BETWEEN_WAKES = 1000
-- How far behind the first in line to look for those who can pass it, if this share of the limit is free.
local MAX_PASSING = 50
local WORTH_PASSING = 0.02

Calls.wakes = {}

local function wake(ticket, waiter, time)
  table.insert(Calls.wakes, { ticket = ticket, job = waiter.parked.job, delay = time - now })
end

local function call(ticket, waiter)
  -- Each has a little longer than the one before, whose slot it may need.
  Line.move(
    ticket,
    waiter,
    'called',
    waiter.parked and now + PROMPT + waiter.parked.lead + state.called.calls
  )
  if waiter.parked then
    wake(ticket, waiter, now)
  end
end

-- Returns whether the waiter was the one that its queue was lagging by.
function Calls.endLag(ticket, waiter)
  local lag = waiter.queue and state.lagging[waiter.queue]
  if lag and lag.ticket == ticket then
    state.lagging[waiter.queue] = nil
    return true
  end
end

function Calls.leave(ticket, isGranted)
  local waiter = Line.find(ticket)
  if not waiter then
    return
  end
  Line.move(ticket, waiter, nil)
  local wasLate = Calls.endLag(ticket, waiter)
  if waiter.queue and state.benched.calls > 0 and not state.lagging[waiter.queue] then
    for _, other in ipairs(Line.first(isGranted and not wasLate and 2 or 1, waiter.queue)) do
      Line.move(other, Line.find(other), 'lined')
    end
  end
end

-- Waking a job again puts it at the front of its queue, and finds out if it has gone.
local function lapse(ticket, waiter)
  if not waiter.parked then
    return Calls.leave(ticket)
  end
  wake(ticket, waiter, now)
  local lag = state.lagging[waiter.queue] or { ticket = ticket, since = now }
  state.lagging[waiter.queue] = lag
  if lag.ticket ~= ticket then
    Line.move(ticket, waiter, 'benched', now + ON_THE_BENCH)
  elseif now < lag.since + waiter.parked.grace then
    Line.save(ticket, waiter, now + BETWEEN_WAKES)
  else
    Calls.leave(ticket)
  end
end

-- Deals with those who have been called and have not come, and drops old receipts.
function Calls.expire()
  local fields = redis.call('ZRANGEBYSCORE', KEYS[3], '-inf', string.format('%d', now), 'LIMIT', '0', PAGE)
  for _, field in ipairs(fields) do
    local ticket = string.match(field, '^waiter:(.*)$')
    if ticket and Line.find(ticket) then
      lapse(ticket, Line.find(ticket))
    else
      redis.call('HDEL', KEYS[1], field)
      redis.call('ZREM', KEYS[3], field)
    end
  end
  Calls.more = #fields == PAGE
end

local function isLagging(waiter)
  local lag = waiter.parked and state.lagging[waiter.queue]
  return lag and now - lag.since >= BEFORE_BENCHING
end

-- Calls the first in line for as long as there is room. Returns the ticket that is then first.
function Calls.advance()
  for _ = 1, PAGE do
    local ticket = state.lined.calls > 0 and Line.first(1)[1]
    local waiter = ticket and Line.find(ticket)
    if not waiter then
      state.lined = { cost = 0, calls = 0 }
      return nil
    elseif waiter.deadline <= now then
      Calls.leave(ticket)
    elseif isLagging(waiter) then
      Line.move(ticket, waiter, 'benched')
    elseif Windows.fits(waiter.cost, state.called) then
      call(ticket, waiter)
    else
      return ticket
    end
  end
  Calls.more = true
end

-- Calls those who fit now, and still leave the first in line its room when its turn comes.
function Calls.letPass(first)
  if state.lined.calls < 2 or not Windows.hasFree(WORTH_PASSING) then
    return
  end
  local turn = Windows.timeFor(first.cost, 0)
  for place, ticket in ipairs(Line.first(MAX_PASSING)) do
    local waiter = Line.find(ticket)
    local mayPass = place > 1 and waiter.deadline > now and not isLagging(waiter)
    if mayPass and Windows.fits(waiter.cost, state.called) then
      local kept = { cost = state.called.cost + waiter.cost, calls = state.called.calls + 1 }
      if Windows.willFit(first.cost, kept, turn) then
        call(ticket, waiter)
      end
    end
  end
end

-- Someone has to come by when there is room again, so the first in line must not sleep past that.
function Calls.mindAlarm(ticket, waiter, time)
  local isLate = waiter.parked and waiter.parked.alarm > time
  local isKnown = waiter.hastenedAt and now - waiter.hastenedAt < BETWEEN_WAKES and waiter.hastenedTo <= time
  if isLate and not isKnown then
    waiter.hastenedAt, waiter.hastenedTo = now, time
    Line.save(ticket, waiter, waiter.deadline)
    wake(ticket, waiter, time)
  end
end

-- When the first of those who have been called is late.
function Calls.nextLapse()
  local first = state.called.calls > 0 and redis.call('ZRANGE', KEYS[3], '0', '0', 'WITHSCORES')[2]
  return first and tonumber(first) or NEVER
end
