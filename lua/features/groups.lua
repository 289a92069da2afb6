-- A group's waiting jobs stand in its backlog, in the index. Only as many as it may run get a slot, and with
-- it a place where workers claim them: at the end of Wait if they have only just come, and in Turns if they
-- have waited already.
--
-- A group's document:
--
--   held                           how many slots are taken
--   line, lined                    the priorities, by id, and the count of the jobs that have such a place
--   turns                          whether they are in Turns: all are in one place, which keeps them in order
--   concurrency, rateLimit         what its jobs say
--   setConcurrency, setRateLimit   what overrides that
--   window, heldUntil, timed       its latest starts, the end of a hold, and whether it has a timer
--   paused                         none of its jobs may start
--   away                           the latest job to keep its slot while it is delayed or blocked

-- The most jobs that one group has in line, however many it may run: the length of its turn.
local TURN = 32

local opened, newcomers = {}, {}

local function open(id)
  opened[id] = opened[id] or Documents.set('group', id, Documents.get('group', id) or { held = 0 })
  return opened[id]
end

-- A group that is about to change. Its free slots are filled afterwards.
function Groups.change(id)
  Chores.add('group', id)
  return open(id)
end

local function concurrency(group)
  return group.setConcurrency or group.concurrency or 1
end

local function rateLimit(group)
  return group.setRateLimit or group.rateLimit
end

-- A job's priority among those of its group.
local function rank(job)
  return not job.ordered and job.priority or 0
end

-- How many jobs time lets start now and, if none, when that changes.
local function allowance(group)
  if group.paused then
    return 0
  elseif group.heldUntil and group.heldUntil > now then
    return 0, group.heldUntil
  end
  local limit = rateLimit(group)
  if limit then
    group.window = group.window or {}
    return Rate.allowance(group.window, limit)
  end
  return NEVER
end

function Groups.isHeld(id)
  local group = Documents.get('group', id) or {}
  return group.paused or (group.heldUntil or 0) > now
end

-- Whether it has settings of its own, and so stays when it is empty.
function Groups.isConfigured(group)
  return group.setConcurrency or group.setRateLimit or group.paused
end

-- Returns the group.
function Groups.takeSlot(job)
  local group = Groups.change(job.group.id)
  group.held, job.slot = group.held + 1, true
  return group
end

local function freeSlot(job)
  local group = Groups.change(job.group.id)
  group.held, job.slot = group.held - 1, nil
end

local function backlogPlace(job)
  return Index.scope('backlog', job.group.id), job.groupEntry .. job.id
end

local function enterBacklog(job)
  Index.add(backlogPlace(job))
  queue.backlog = queue.backlog + 1
end

local function isSerial(group)
  return concurrency(group) == 1 and not rateLimit(group) and not group.heldUntil and not group.paused
end

local function putInLine(group, job, hasWaited, front)
  if hasWaited and not front and job.ordered and not group.lined and isSerial(group) then
    -- It is alone and ahead of its whole backlog, so neither it nor its group need note more.
    job.groupEntry = nil
    return Turns.push(job)
  end
  if (group.lined or 0) == 0 then
    group.line, group.lined, group.turns = {}, 0, hasWaited and not front or nil
  end
  group.line[job.id], group.lined, job.lined = rank(job), group.lined + 1, true
  if group.turns and not front then
    Turns.push(job)
  else
    Wait.push(job, front)
  end
end

function Groups.remove(job)
  if not job.slot then
    Groups.change(job.group.id)
    Index.remove(backlogPlace(job))
    queue.backlog = queue.backlog - 1
    return
  end
  Wait.remove(job)
  if job.lined then
    local group = Groups.change(job.group.id)
    group.line[job.id], group.lined, job.lined = nil, group.lined - 1, nil
    if group.lined == 0 then
      group.line, group.lined, group.turns = nil, nil, nil
    end
  end
end

-- Takes the slot from a waiting job, which goes back to its place in the backlog.
local function sendBack(job)
  Groups.remove(job)
  freeSlot(job)
  job.groupEntry = job.groupEntry or Index.entry(Index.ZERO, true)
  enterBacklog(job)
  Jobs.save(job)
end

-- The same for a job and for all of its group that are in line, so that none overtakes it.
function Groups.holdBack(job)
  local group = open(job.group.id)
  sendBack(job)
  for id in pairs(group.line or {}) do
    local other = Jobs.load(id)
    if other then
      sendBack(other)
    end
  end
end

-- Jobs that each go to the front come out backwards. The backlog knows their order.
function Groups.keepOrder(job)
  if job.ordered and job.lined and concurrency(open(job.group.id)) > 1 then
    Groups.holdBack(job)
  end
end

function Groups.push(job, front)
  local group = Groups.change(job.group.id)
  group.concurrency = job.group.concurrency
  group.rateLimit = job.group.rateLimit or group.rateLimit
  if job.slot and (job.ordered or front) then
    return putInLine(group, job, job.startedAt ~= nil, front)
  elseif job.slot then
    freeSlot(job)
  end
  local alone = (job.group.concurrency or 1) == 1 and concurrency(group) == 1
  job.ordered = job.group.ordered or (job.group.ordered == nil and alone) or nil
  if job.ordered and concurrency(group) > 1 then
    -- With several of them in line, a priority would let one overtake another.
    job.priority = nil
  end
  for id, other in pairs(group.line or {}) do
    local outranked = other > rank(job) and Jobs.load(id)
    if outranked then
      sendBack(outranked)
    end
  end
  job.groupEntry = Index.entry(Index.ZERO + rank(job))
  enterBacklog(job)
  newcomers[job.id] = true
end

-- Limits are judged again when a claim reaches the job, as they may have changed since it got its slot.
function Groups.mayStart(job)
  local group = Documents.get('group', job.group.id) or { held = 1 }
  local othersRunning = group.held - (group.lined or 0) - (job.lined and 0 or 1)
  return allowance(group) > 0 and othersRunning < concurrency(group)
end

-- Gives a waiting job a slot out of turn, unless it is ordered. Returns whether it has one, with no job to go first.
function Groups.bringForward(job)
  local group = open(job.group.id)
  if job.ordered then
    for id in pairs(job.lined and group.line or {}) do
      local other = Jobs.load(id)
      if other and other.ordered and (other.groupEntry or '') < (job.groupEntry or '') then
        return false
      end
    end
  elseif not job.slot and allowance(group) > 0 and group.held - (group.lined or 0) < concurrency(group) then
    Groups.remove(job)
    putInLine(Groups.takeSlot(job), job, true, true)
    Jobs.save(job)
  end
  return job.slot
end

function Groups.moved(job, ended)
  if job.state == 'active' then
    local limit = rateLimit(Documents.get('group', job.group.id) or {})
    if limit then
      Rate.record(Groups.change(job.group.id).window, limit, 1)
    end
    Turns.started(job)
  elseif job.slot and (ended or (job.state ~= 'wait' and not job.ordered)) then
    freeSlot(job)
  elseif job.slot and job.state ~= 'wait' then
    open(job.group.id).away = job.id
  end
end

-- An empty group is forgotten, once no limit needs its past. Returns when that is, if it is not now.
local function retire(id, group)
  local latest = group.window and group.window[#group.window]
  local needed =
    math.max(group.heldUntil or 0, latest and group.rateLimit and Rate.frees(latest, group.rateLimit) or 0)
  if needed > now then
    return needed
  end
  if group.timed then
    Timers.clear('group', id)
  end
  opened[id] = Documents.set('group', id, nil)
end

-- The chore of a group that has changed: gives its free slots to the jobs that are next in its backlog.
function Groups.fillSlots(id)
  local group, scope = open(id), Index.scope('backlog', id)
  local allowed, reopens = allowance(group)
  local room = math.min(concurrency(group) - group.held, math.min(TURN, allowed) - (group.lined or 0))
  for _, member in ipairs(room > 0 and Index.list(scope, room) or {}) do
    local job = Jobs.load(Index.id(member))
    local hasWaited = job and not newcomers[job.id]
    if hasWaited and (group.lined or 0) > 0 and not group.turns then
      -- The group goes over to Turns once those in Wait have started.
      break
    end
    Index.remove(scope, member)
    queue.backlog = queue.backlog - 1
    if job then
      group.held, job.slot = group.held + 1, true
      putInLine(group, job, hasWaited)
      Jobs.save(job)
    end
  end
  local again
  if allowed <= 0 and Index.list(scope, 1)[1] then
    again = reopens
  elseif group.held == 0 and not Groups.isConfigured(group) then
    again = retire(id, group)
  end
  if again then
    group.timed = true
    Timers.set('group', id, again)
  end
end

-- A group as it stands. `unlined` slots are those of its running jobs, and of others that its document does not name.
function Groups.describe(id)
  local group, scope = Documents.get('group', id), Index.scope('backlog', id)
  if not group then
    return nil
  end
  local other = group.away and Jobs.find(group.away)
  local isAway = other
    and other.slot
    and other.group.id == id
    and (other.state == 'delayed' or other.state == 'blocked')
  local allowed, frees = NEVER, nil
  if rateLimit(group) then
    allowed, frees = Rate.allowance(group.window or {}, rateLimit(group))
  end
  return {
    id = id,
    backlog = read('ZLEXCOUNT', keys.index, '[' .. scope, '(' .. scope .. '\255'),
    slots = group.held,
    lined = group.lined or 0,
    unlined = group.held - (group.lined or 0) - (isAway and 1 or 0),
    away = isAway and group.away or nil,
    concurrency = concurrency(group),
    rateLimit = rateLimit(group),
    overridden = (group.setConcurrency or group.setRateLimit) ~= nil,
    paused = group.paused or false,
    heldUntil = (group.heldUntil or 0) > now and group.heldUntil or nil,
    limitedUntil = allowed <= 0 and frees or nil,
  }
end
