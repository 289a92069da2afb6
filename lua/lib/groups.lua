-- A group's waiting jobs stand in its backlog, in the index. Only as many as it may run get a slot and go
-- on to Wait. When one ends, the next joins the tail there, which makes groups take turns.
--
-- group.held counts the slots. Those in Wait are named in group.line and counted in group.lined, so that
-- limits and priorities can be applied to them. A serial group has neither to apply, and names none, so
-- its record is just its count of slots.

-- The most jobs that one group has in Wait, however many it may run: the length of its turn.
local TURN = 32

-- The record of a group that has no limit but its one slot, which is taken.
local BUSY =
  { ['{"held":1}'] = true, ['{"held":1,"concurrency":1}'] = true, ['{"concurrency":1,"held":1}'] = true }

local touched, order = {}, {}

function Groups.touch(id)
  if not touched[id] then
    local group = Docs.get('group', id) or { held = 0 }
    touched[id] = Docs.set('group', id, group)
    order[#order + 1] = id
  end
  return touched[id]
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

local function allowance(group)
  if group.heldUntil and group.heldUntil > now then
    return 0, group.heldUntil
  end
  local limit = rateLimit(group)
  if limit then
    group.window = group.window or {}
    return Rate.allowance(group.window, limit)
  end
  return math.huge
end

local function member(job)
  return Index.scope('backlog', job.group.id) .. job.groupEntry .. job.id
end

local function enterBacklog(job)
  Index.add(member(job))
  queue.backlog = queue.backlog + 1
end

local function isSerial(group)
  return concurrency(group) == 1 and allowance(group) == math.huge
end

local function line(group, job, front)
  if not (job.ordered and isSerial(group)) then
    group.line, group.lined = group.line or {}, (group.lined or 0) + 1
    group.line[job.id] = rank(job)
    job.lined = true
  end
  Wait.push(job, front)
end

function Groups.unline(job)
  if job.lined then
    local group = Groups.touch(job.group.id)
    group.line[job.id], job.lined = nil, nil
    group.lined = group.lined - 1
  end
end

function Groups.hold(job)
  local group = Groups.touch(job.group.id)
  group.held = group.held + 1
  job.slot = true
end

local function free(id)
  local group = Groups.touch(id)
  group.held = group.held - 1
end

function Groups.release(job)
  free(job.group.id)
  job.slot = nil
end

local function demote(job)
  Groups.release(job)
  job.groupEntry = job.groupEntry or Index.entry(Wait.ZERO, true)
  enterBacklog(job)
  Jobs.save(job)
end

function Groups.leave(job)
  if job.slot then
    Groups.unline(job)
    Wait.remove(job)
  else
    Index.remove(member(job))
    queue.backlog = queue.backlog - 1
    Groups.touch(job.group.id)
  end
end

function Groups.join(job, front)
  local group = Groups.touch(job.group.id)
  group.concurrency = job.group.concurrency
  group.rateLimit = job.group.rateLimit or group.rateLimit
  if job.slot then
    return line(group, job, front)
  end
  local alone = (job.group.concurrency or 1) == 1 and concurrency(group) == 1
  job.ordered = job.group.ordered or (job.group.ordered == nil and alone) or nil
  if job.ordered and concurrency(group) > 1 then
    -- With several of them in Wait, a priority would let one overtake another.
    job.priority = nil
  end
  local priority = rank(job)
  for id, other in pairs(group.line or {}) do
    local outranked = other > priority and Jobs.load(id)
    if outranked then
      Groups.leave(outranked)
      demote(outranked)
    end
  end
  job.groupEntry = Index.entry(Wait.ZERO + priority)
  enterBacklog(job)
end

-- Whether a job that a claim has reached may start. Limits are judged here, as they may have changed
-- since it got its slot; a job that may not goes back to its place in the backlog.
function Groups.start(job)
  local group = Groups.touch(job.group.id)
  if allowance(group) <= 0 or group.held - (group.lined or 0) > concurrency(group) then
    demote(job)
    return false
  end
  local limit = rateLimit(group)
  if limit then
    Rate.record(group.window, limit, 1)
  end
  return true
end

-- An empty group is forgotten, once no limit needs its past.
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
  Docs.set('group', id, nil)
end

function Groups.admit(id)
  local group, scope = Groups.touch(id), Index.scope('backlog', id)
  local allowed, reopens = allowance(group)
  local room = math.min(concurrency(group) - group.held, math.min(TURN, allowed) - (group.lined or 0))
  for i, member in ipairs(room > 0 and Index.members(scope, room) or {}) do
    Index.remove(member)
    queue.backlog = queue.backlog - 1
    local job = Jobs.load(Index.id(member, #scope))
    if job then
      Groups.hold(job)
      line(group, job)
      Jobs.save(job)
    end
    spend(i > 1 and 1 or 0)
  end
  local again
  if allowed <= 0 and Index.members(scope, 1)[1] then
    again = reopens
  elseif group.held == 0 and not group.setConcurrency and not group.setRateLimit then
    again = retire(id, group)
  end
  if again then
    group.timed = true
    Timers.set('group', id, again)
  end
  touched[id] = nil
end

function Groups.admitAll()
  local ids = order
  order = {}
  for _, id in ipairs(ids) do
    if touched[id] then
      Groups.admit(id)
    end
  end
end

-- Frees the slots of serial jobs that have completed, one for each of `groupIds`. A slot that can go
-- straight to another serial job leaves its group's record as it is, so that is not even decoded.
function Groups.passOn(groupIds)
  local fields, members, ids = {}, {}, {}
  for i, groupId in ipairs(groupIds) do
    fields[i] = 'group:' .. groupId
  end
  for i, record in ipairs(call('HMGET', keys.meta, unpack(fields))) do
    local scope = Index.scope('backlog', groupIds[i])
    members[i] = BUSY[record] and not touched[groupIds[i]] and Index.members(scope, 1)[1] or false
    ids[i] = members[i] and Index.id(members[i], #scope) or ''
  end
  for i, status in ipairs(call('HMGET', keys.statuses, unpack(ids))) do
    if status and string.sub(status, 1, 1) == '#' and run.jobs[ids[i]] == nil then
      Index.remove(members[i])
      queue.backlog = queue.backlog - 1
      write('HSET', keys.statuses, ids[i], string.format('+%d #', Wait.append(ids[i])) .. groupIds[i])
    else
      free(groupIds[i])
    end
  end
end
