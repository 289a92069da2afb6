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

function Deduplication.standIn(rule)
  return not rule.replace and Deduplication.holder(rule)
end

local function take(job)
  local rule = job.deduplication
  local previous = Documents.get('deduplication', rule.id)
  local expiresAt = rule.ttl and now + rule.ttl
  Documents.set('deduplication', rule.id, { job = job.id, expiresAt = expiresAt })
  if expiresAt then
    Timers.set('deduplication', rule.id, expiresAt)
  elseif previous and previous.expiresAt then
    Timers.clear('deduplication', rule.id)
  end
end

-- The job that `job` is to replace, if it is still unfinished.
local function replaced(job)
  local other = job.replaces and job.replaces ~= job.id and Jobs.load(job.replaces)
  local own = other and other.deduplication and other.deduplication.id == job.deduplication.id
  return own and not Endings.outcome(other) and other
end

function Deduplication.stage(job)
  job.replaces = Deduplication.holder(job.deduplication)
  take(job)
end

function Deduplication.replace(job)
  local other = replaced(job)
  job.replaces = nil
  -- A job that has begun cannot be replaced, and dropping the newer one would lose its data.
  if other and not other.startedAt then
    Life.move(other, 'removed', {})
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

function Deduplication.expire(id)
  if not Deduplication.holder({ id = id }) then
    Documents.set('deduplication', id, nil)
  end
end
