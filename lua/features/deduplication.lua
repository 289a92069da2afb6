-- A deduplication id is held by one job: until it finishes or, with a ttl, until that has passed.

-- The id of the job that holds the id of `rule`, and that job if it still exists.
function Deduplication.holder(rule)
  local doc = Documents.get('deduplication', rule.id)
  if doc and (not doc.expiresAt or doc.expiresAt > now) then
    return doc.job, Jobs.load(doc.job)
  end
end

function Deduplication.stagedHolder(rule)
  local _, holder = Deduplication.holder(rule)
  return holder and holder.state == 'staged' and holder
end

local function hasBegun(holder)
  return holder ~= nil and holder.startedAt ~= nil and not Endings.outcome(holder)
end

local function isDelayed(holder)
  return holder ~= nil
    and (holder.state == 'delayed' or (holder.state == 'staged' and (holder.due or 0) > now))
end

function Deduplication.standIn(rule)
  local id, holder = Deduplication.holder(rule)
  local replaces = rule.replace or (rule.replaceDelayed and isDelayed(holder))
  return not replaces and not (rule.keepLast and hasBegun(holder)) and id
end

-- With `keepsTime`, a ttl that is running goes on.
local function hold(rule, id, keepsTime)
  local previous = Documents.get('deduplication', rule.id)
  local expiresAt = rule.ttl and (keepsTime and previous.expiresAt or now + rule.ttl)
  Documents.set('deduplication', rule.id, { job = id, expiresAt = expiresAt })
  if expiresAt then
    Timers.set('deduplication', rule.id, expiresAt)
  elseif previous and previous.expiresAt then
    Timers.clear('deduplication', rule.id)
  end
end

local function take(job)
  hold(job.deduplication, job.id)
end

local function tell(rule, holderId, otherId)
  Events.emit('duplicated', holderId, { deduplicationId = rule.id, otherId = otherId })
end

-- The job `id` has not been added, as `holderId` has its deduplication id.
function Deduplication.dropped(rule, id, holderId)
  if rule.extend and rule.ttl and Deduplication.holder(rule) == holderId then
    hold(rule, holderId)
  end
  tell(rule, holderId, id)
end

-- The job that `job` is to replace, if it is still unfinished.
local function replaced(job)
  local other = job.replaces and job.replaces ~= job.id and Jobs.load(job.replaces)
  local own = other and other.deduplication and other.deduplication.id == job.deduplication.id
  return own and not Endings.outcome(other) and other
end

function Deduplication.stage(job)
  local rule = job.deduplication
  local id, holder = Deduplication.holder(rule)
  if rule.keepLast and hasBegun(holder) then
    job.follows = id
  else
    job.replaces = id
    hold(rule, job.id, id and rule.extend == false)
  end
end

function Deduplication.replace(job)
  local other = replaced(job)
  job.replaces = nil
  -- A job that has begun cannot be replaced, and dropping the newer one would lose its data.
  if other and not other.startedAt then
    Life.move(other, 'removed', {})
    tell(job.deduplication, job.id, other.id)
  end
end

function Deduplication.release(job)
  local id, abandoned = job.deduplication.id, job.was == 'staged'
  local doc = Documents.get('deduplication', id)
  local spared = abandoned and replaced(job)
  if doc and doc.job == job.id and spared then
    take(spared)
  elseif doc and doc.job == job.id and (abandoned or not doc.expiresAt) then
    Documents.set('deduplication', id, nil)
  end
end

-- Whether a finished job can run again without there being two unfinished ones of its id.
function Deduplication.free(job)
  return job.deduplication.ttl or not Deduplication.holder(job.deduplication)
end

function Deduplication.resume(job)
  if not job.deduplication.ttl and Deduplication.free(job) then
    take(job)
  end
end

local function successorOf(holder)
  local job = holder.successor and Jobs.find(holder.successor)
  return job and job.follows == holder.id and job or nil
end

-- Of a job that is added with this rule, and is no duplicate: whether it becomes the id's 'holder' or that one's
-- 'follower', and whether an unfinished job has to give way.
function Deduplication.placeFor(rule)
  local _, holder = Deduplication.holder(rule)
  if rule.keepLast and hasBegun(holder) then
    return 'follower', successorOf(holder) ~= nil
  end
  return 'holder', holder ~= nil and not holder.startedAt and not Endings.outcome(holder)
end

local function stopFollowing(job)
  job.follows = nil
  Deduplication.resume(job)
  Jobs.save(job)
end

local function succeed(holder, job)
  holder.successor = job.id
  Jobs.save(holder)
end

-- A job that `follows` another arrives, in the place of any that did so before.
function Deduplication.follow(job)
  local holder = Jobs.find(job.follows)
  if not hasBegun(holder) then
    return stopFollowing(job)
  end
  local earlier = successorOf(holder)
  if earlier then
    Life.move(earlier, 'removed', {})
  end
  succeed(holder, job)
  tell(job.deduplication, holder.id, job.id)
end

-- Ends an import, which may bring the two in any order. One that finds a later add in its place just runs.
function Deduplication.rejoin(job)
  local holder = Jobs.find(job.follows)
  if hasBegun(holder) and (successorOf(holder) or job) == job then
    return succeed(holder, job)
  end
  stopFollowing(job)
  Chores.add('successor', job.id)
end

-- A job has ended. Its successor gets the id at once, and its place by a chore.
function Deduplication.handOver(holder)
  local job = successorOf(holder)
  holder.successor = nil
  if job then
    stopFollowing(job)
    Chores.add('successor', job.id)
  end
end

function Deduplication.admitSuccessor(id)
  local job = Jobs.find(id)
  if job and job.state == 'blocked' then
    Life.admit(job, {})
  end
end

-- Frees an id: with `only`, if that job holds it. Returns whether it was held.
function Deduplication.remove(id, only)
  local holderId = Deduplication.holder({ id = id })
  if not holderId or (only and only ~= holderId) then
    return false
  end
  Documents.set('deduplication', id, nil)
  Timers.clear('deduplication', id)
  return true
end

function Deduplication.expire(id)
  if not Deduplication.holder({ id = id }) then
    Documents.set('deduplication', id, nil)
  end
end
