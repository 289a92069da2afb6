-- Those who wait for a limiter, by when they first asked. A waiter has:
--
--   cost, since              what it wants, and when it first asked, in microseconds
--   place                    lined; called, when room is kept for it; or benched, while its queue has no slot for it
--   deadline                 when it is taken to be gone
--   queue                    that of its job, if it has ever given up its slot
--   parked                   { job, alarm, grace, lead }, while it has done so until `alarm`
--   hastenedAt, hastenedTo   when a caller was last told to bring that alarm forward, and how far

-- The benches of all queues sort after the line.
local BENCH = '~'

local loaded, changed = {}, {}

local function benchOf(queue)
  return BENCH .. #queue .. ':' .. queue
end

local function memberOf(ticket, waiter)
  return (waiter.place == 'benched' and benchOf(waiter.queue) or '') .. waiter.since .. ticket
end

local function count(waiter, sign)
  local demand = state[waiter.place]
  demand.calls = demand.calls + sign
  demand.cost = demand.calls > 0 and demand.cost + sign * waiter.cost or 0
end

function Line.find(ticket)
  if loaded[ticket] == nil then
    local text = redis.call('HGET', KEYS[1], 'waiter:' .. ticket)
    loaded[ticket] = text and cjson.decode(text)
  end
  return loaded[ticket] or nil
end

function Line.save(ticket, waiter, deadline)
  waiter.deadline, loaded[ticket], changed[ticket] = deadline, waiter, true
  state.awaitedUntil = math.max(state.awaitedUntil, deadline)
  if waiter.place == 'called' then
    redis.call('ZADD', KEYS[3], string.format('%d', deadline), 'waiter:' .. ticket)
  end
end

-- With no place, the waiter is gone.
function Line.move(ticket, waiter, place, deadline)
  if waiter.place == 'called' then
    redis.call('ZREM', KEYS[3], 'waiter:' .. ticket)
  elseif waiter.place then
    redis.call('ZREM', KEYS[2], memberOf(ticket, waiter))
  end
  if waiter.place then
    count(waiter, -1)
  end
  waiter.place = place
  if not place then
    loaded[ticket], changed[ticket] = false, true
    return
  elseif place ~= 'called' then
    redis.call('ZADD', KEYS[2], '0', memberOf(ticket, waiter))
  end
  count(waiter, 1)
  Line.save(ticket, waiter, deadline or waiter.deadline)
end

-- The first `most` tickets of the line or, with a queue, of its bench.
function Line.first(most, queue)
  local prefix = queue and benchOf(queue) or ''
  local members =
    redis.call('ZRANGEBYLEX', KEYS[2], '[' .. prefix .. '0', '(' .. prefix .. ':', 'LIMIT', '0', most)
  local tickets = {}
  for _, member in ipairs(members) do
    local ticket = string.sub(member, #prefix + 18)
    if Line.find(ticket) then
      tickets[#tickets + 1] = ticket
    else
      redis.call('ZREM', KEYS[2], member)
    end
  end
  return tickets
end

function Line.ahead(ticket, waiter)
  return redis.call('ZLEXCOUNT', KEYS[2], '-', '(' .. waiter.since .. ticket)
end

function Line.isEmpty()
  return state.lined.calls + state.called.calls + state.benched.calls == 0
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
