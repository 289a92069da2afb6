-- Does all that one client has to ask of one key of a limiter. No window is ever exceeded by a grant.
--
-- A call that comes again settles nothing twice. It does take again, since a grant whose answer was lost is too old
-- to act on.
--
-- Request: { client, number, limits, hold, holdsAll, late (the time of grants),
--          leaving (tickets), settles = { { change, at } },
--          takes = { { ticket, cost, since, stay, job, patience, grace } } }. One who has to wait comes back within
--          `stay`, unless it has a `job` and the wait is over its `patience`.
-- Answer:  { outcomes, wakes, next, more }. An outcome is { granted }, { since } or, for a job that is to give up
--          its slot, { since, parked (for how long) }. `next` is how long the first in line has to wait.

local RECEIPT_LIFE = 3600000
-- A job's alarm is for when nobody wakes it, and one that rings too soon costs a run.
local ALARM_SLACK = 1.1

local function hold()
  local heldUntil = now + request.hold
  if not request.holdsAll then
    state.heldUntil = math.max(state.heldUntil, heldUntil)
  elseif heldUntil > tonumber(redis.call('HGET', KEYS[4], 'heldUntil') or '0') then
    redis.call('HSET', KEYS[4], 'heldUntil', string.format('%d', heldUntil))
    redis.call('PEXPIRE', KEYS[4], string.format('%d', request.hold))
  end
end

local function settle()
  local field = 'receipt:' .. request.client
  if tonumber(redis.call('HGET', KEYS[1], field) or '0') >= request.number then
    return
  end
  redis.call('HSET', KEYS[1], field, string.format('%d', request.number))
  redis.call('ZADD', KEYS[3], string.format('%d', now + RECEIPT_LIFE), field)
  for _, each in ipairs(request.settles) do
    if each.change > 0 then
      Windows.record(each.change, 0)
    else
      Windows.refund(-each.change, each.at)
    end
  end
end

-- Returns whether it was granted at once. Otherwise it is in line, or has been called.
local function arrive(take)
  local waiter = Line.find(take.ticket)
  if waiter and waiter.cost ~= take.cost then
    Line.leave(take.ticket)
    waiter = nil
  end
  if not waiter and state.lined.calls == 0 and Windows.fits(take.cost, state.called) then
    Windows.record(take.cost, 1)
    return true
  elseif not waiter then
    state.since = string.format('%017d', math.max(tonumber(state.since) + 1, micros))
    waiter = { cost = take.cost, since = take.since or state.since }
    Line.join(take.ticket, waiter)
  end
  waiter.parked, waiter.hastenedAt = nil, nil
  Line.keep(take.ticket, waiter, now + take.stay)
  return false
end

local function outcomeOf(take)
  local waiter = Line.find(take.ticket)
  -- Since it was called, a hold may have begun, or a cost turned out higher.
  if waiter.called and Windows.fits(waiter.cost) then
    Line.leave(take.ticket)
    Windows.record(waiter.cost, 1)
    return { granted = true }
  elseif waiter.called then
    Line.leave(take.ticket)
    waiter.called = nil
    Line.join(take.ticket, waiter)
    Line.keep(take.ticket, waiter, now + take.stay)
  end
  local ahead = take.job and Line.ahead(take.ticket, waiter)
  local wait = ahead and Windows.timeFor(waiter.cost, ahead) - now
  if not wait or wait <= take.patience then
    return { since = waiter.since }
  end
  wait = math.ceil(ahead > 0 and wait * ALARM_SLACK or wait)
  waiter.parked = { job = take.job, alarm = now + wait, grace = take.grace }
  Line.keep(take.ticket, waiter, now + wait + take.grace)
  return { since = waiter.since, parked = wait }
end

local function save()
  Line.flush()
  if state.lined.calls + state.called.calls == 0 then
    state.awaitedUntil = 0
  end
  local life = math.max(state.heldUntil, state.usedUntil, state.awaitedUntil) - now
  if life <= 0 then
    return redis.call('UNLINK', KEYS[1], KEYS[2], KEYS[3])
  end
  redis.call('HSET', KEYS[1], 'state', cjson.encode(state))
  for i = 1, 3 do
    redis.call('PEXPIRE', KEYS[i], string.format('%d', life))
  end
end

if request.hold then
  hold()
end
if request.late then
  Windows.postpone(request.late)
end
if request.settles then
  settle()
end
for _, ticket in ipairs(request.leaving or {}) do
  Line.leave(ticket)
end
Line.expire()

local takes, outcomes = request.takes or {}, {}
for i, take in ipairs(takes) do
  outcomes[i] = arrive(take) and { granted = true }
end
Line.advance()
for i, take in ipairs(takes) do
  outcomes[i] = outcomes[i] or outcomeOf(take)
end

local ticket, first = Line.advance()
local turn = first and Windows.timeFor(first.cost, 0)
if first then
  Line.mindAlarm(ticket, first, turn)
end
save()
return {
  now,
  cjson.encode({ outcomes = outcomes, wakes = Line.wakes, next = turn and turn - now, more = Line.more }),
}
