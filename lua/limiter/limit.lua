-- Does all that one client has to ask of one key of a limiter. No window is ever exceeded by a grant.
--
-- A call that comes again settles nothing twice. It does take again, since a grant whose answer was lost is too old
-- to act on.
--
-- Request: { client, number, limits, hold, holdsAll, late (the time of grants),
--          leaving (tickets), settles = { { change, at } },
--          takes = { { ticket, cost, since, stay, job, patience, grace, lead } } }. One who has to wait comes back within
--          `stay`, unless it has a `job` and the wait is over its `patience`.
-- Answer:  { outcomes, wakes, next, mind, more }. An outcome is { granted }, { since } or, for a job that is to give up
--          its slot, { since, parked (for how long) }. `next` is how long the first in line has to wait,
--          and `mind` when to call again on behalf of parked jobs, in case those ahead of them do not come.

local RECEIPT_LIFE = 3600000
-- A job's alarm is for when nobody wakes it, and one that rings too soon costs a run.
local SLACK = 1.1
local SLACK_AFTER_A_MISS = 4
-- By then the first in line has come by itself, if it is going to.
local AFTER_AN_ALARM = 150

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
    Calls.leave(take.ticket)
    waiter = nil
  end
  if not waiter and state.lined.calls == 0 and Windows.fits(take.cost, state.called) then
    Windows.record(take.cost, 1)
    return true
  elseif not waiter then
    state.since = string.format('%017d', math.max(tonumber(state.since) + 1, micros))
    waiter = { cost = take.cost, since = take.since or state.since }
  end
  waiter.parked, waiter.hastenedAt = nil, nil
  if waiter.place == 'lined' or waiter.place == 'called' then
    Line.save(take.ticket, waiter, now + take.stay)
  else
    Line.move(take.ticket, waiter, 'lined', now + take.stay)
  end
  return false
end

local function park(take, waiter, wait, ahead)
  local slack = ahead == 0 and 1 or waiter.queue and SLACK_AFTER_A_MISS or SLACK
  wait = math.ceil(wait * slack)
  waiter.queue, state.hasParked = cjson.encode({ take.job[1], take.job[2] }), true
  waiter.parked = { job = take.job, alarm = now + wait, grace = take.grace, lead = take.lead }
  Line.save(take.ticket, waiter, now + wait + take.grace)
  return { since = waiter.since, parked = wait }
end

local function outcomeOf(take)
  local waiter = Line.find(take.ticket)
  -- Since it was called, a hold may have begun, or a cost turned out higher.
  if waiter.place == 'called' and Windows.fits(waiter.cost) then
    Calls.leave(take.ticket, true)
    Windows.record(waiter.cost, 1)
    return { granted = true }
  elseif waiter.place == 'called' then
    Calls.endLag(take.ticket, waiter)
    Line.move(take.ticket, waiter, 'lined')
  end
  local ahead = take.job and Line.ahead(take.ticket, waiter)
  local wait = ahead and Windows.timeFor(waiter.cost, ahead) - now
  return wait and wait > take.patience and park(take, waiter, wait, ahead) or { since = waiter.since }
end

local function takeAll(takes)
  local outcomes = {}
  for i, take in ipairs(takes) do
    outcomes[i] = arrive(take) and { granted = true }
  end
  local first = Calls.advance()
  if first then
    Calls.letPass(Line.find(first))
  end
  for i, take in ipairs(takes) do
    outcomes[i] = outcomes[i] or outcomeOf(take)
  end
  return outcomes
end

-- Says in the answer when the caller is to come again.
local function lookAhead(answer)
  local first = Calls.advance()
  local turn = first and Windows.timeFor(Line.find(first).cost, 0)
  if first then
    Calls.mindAlarm(first, Line.find(first), turn)
    answer.next = turn - now
  end
  if Line.isEmpty() then
    state.awaitedUntil, state.hasParked = 0, false
  end
  local mindAt = math.min(turn and turn + AFTER_AN_ALARM or NEVER, Calls.nextLapse())
  answer.mind = state.hasParked and mindAt < NEVER and mindAt - now or nil
  answer.wakes, answer.more = Calls.wakes, Calls.more
end

local function save()
  Line.flush()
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
for _, ticket in ipairs(request.leaving) do
  Calls.leave(ticket)
end
Calls.expire()
local answer = { outcomes = takeAll(request.takes) }
lookAhead(answer)
save()
return { now, cjson.encode(answer) }
