-- Hands waiting jobs to a worker, under one lock and one lease.

local MAX_BYTES = 1024 * 1024

-- Hashes are made tables when this many jobs are running, and otherwise on one claim in so many.
local CROWD = 17

-- Redis keeps a hash of up to 512 short values as a list, which every lookup scans. One value of over 64
-- bytes, even if it is deleted at once, makes it a table for as long as it is not empty. A host may refuse it.
function Claims.keepInTable(key)
  redis.pcall('HSET', key, '', string.rep('-', 65))
  redis.pcall('HDEL', key, '')
end

local function start(job, how)
  if job.expiresAt and job.expiresAt <= now then
    Expiry.expire(job)
  elseif job.plain or Features.mayStart(job) then
    Life.move(job, 'active', how)
  else
    Features.holdBack(job)
  end
end

local function addTo(claim, job)
  local ids = claim.ids
  if not job.ids then
    ids[#ids + 1] = job.id
    claim.bytes = claim.bytes + (job.size or 0) + ((job.history or 0) + (job.progress and 1 or 0)) * 4096
  elseif not ids[1] then
    claim.ids = job.ids
  else
    for _, id in ipairs(job.ids) do
      ids[#ids + 1] = id
    end
  end
end

-- Starts `jobs` in order, until the claim is full. Returns whether it is.
local function startEach(jobs, claim)
  for i = 1, #jobs do
    local job = jobs[i]
    -- Starting an earlier job may have taken this one out of its place.
    local waited = job.state == 'wait' and (job.position or job.entry)
    if waited then
      start(job, claim)
    end
    if waited and job.state == 'active' then
      addTo(claim, job)
    elseif not hasBudget() then
      return true
    end
    if #claim.ids == claim.count or claim.bytes > MAX_BYTES then
      return true
    end
  end
  return false
end

-- Claims up to `count` jobs, or with request.only that one. Returns their lock and ids, or nothing if there are none.
function Claims.take(count)
  local lock = request.lane .. ':' .. request.number .. ':' .. nowText
  local claim = { lock = lock, worker = string.match(lock, '^%w+'), ids = {}, count = count, bytes = 0 }
  local only = request.only
  while only or Wait.size() > 0 do
    local full = startEach(only and Features.chosen(only) or Wait.peek(count - #claim.ids), claim)
    if thisCall.chores then
      Chores.run()
    end
    if full or only or not hasBudget() then
      break
    end
  end
  local ids = claim.ids
  if not ids[1] then
    return nil
  end
  if queue.active >= CROWD or request.number % CROWD == 0 then
    thisCall.crowded = true
  end
  Leases.open(lock, ids)
  return lock, ids
end
