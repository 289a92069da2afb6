-- Hands waiting jobs to a worker, under one lock and one lease.
--
-- A lease is a member of the leases key, "<lock><ids as JSON>", scored by its deadline: one write covers
-- the batch. Whether a job is still held is for its own status to say.

local MAX_BYTES = 1024 * 1024
local LINED, RANKED, TAILED = string.byte('-^+', 1, 3)

function Claims.lease(lock, ids)
  return lock .. cjson.encode(ids)
end

function Claims.split(lease)
  local lock, ids = string.match(lease, '^([^[]*)(.*)$')
  return lock, cjson.decode(ids)
end

local function eachLimit(visit)
  if settings.rateLimit then
    visit('queue', settings.rateLimit)
  end
  if request.limiter then
    visit(string.format('%d', request.limiter.duration), request.limiter)
  end
end

-- How many jobs the queue's limits let start now and, if time will change that, when.
function Claims.room()
  if settings.paused then
    return 0
  elseif settings.heldUntil and settings.heldUntil > now then
    return 0, settings.heldUntil
  end
  settings.heldUntil = nil
  local room, reopens = settings.concurrency and settings.concurrency - queue.active or math.huge, nil
  eachLimit(function(name, limit)
    local allowed, frees = Rate.allowance(Docs.get('window', name) or {}, limit)
    room = math.min(room, allowed)
    if allowed <= 0 then
      reopens = math.max(reopens or 0, frees)
    end
  end)
  return room, reopens
end

local function start(job, lock)
  Jobs.save(job)
  job.position, job.entry = nil, nil
  if job.group then
    Groups.unline(job)
  end
  if job.expiresAt and job.expiresAt <= now then
    Life.expire(job)
  elseif job.tally and Tally.closed(job) then
    Life.abandon(job, 'cancelled', 'JOB_CANCELLED', 'the job was cancelled')
  elseif not job.group or Groups.start(job) then
    job.state, job.lock, job.startedAt, job.worker = 'active', lock, now, string.match(lock, '^%w+')
    if job.expiresAt then
      Life.stopExpiry(job)
    end
    return true
  end
end

-- Claims up to `count` jobs. Returns their ids.
function Claims.take(count, lock)
  local claimed, size, bytes, passed = {}, 0, 0, 0
  local function full()
    return size == count or bytes > MAX_BYTES or passed > 100
  end
  local function take(ids)
    local statuses = call('HMGET', keys.statuses, unpack(ids))
    for i, id in ipairs(ids) do
      local form = statuses[i] and string.byte(statuses[i])
      local short = not form or form == LINED or form == RANKED or (form == TAILED and not settings.recheck)
      local started = short and id ~= '' and run.jobs[id] == nil
      if started then
        if queue.active + size == CROWD or (size == 0 and queue.active > CROWD) then
          write('HSET', keys.statuses, id, WIDE)
        end
        local tail = form == TAILED and string.sub(statuses[i], (string.find(statuses[i], ' ', 1, true)))
        write('HSET', keys.statuses, id, tail and lock .. tail or lock)
      elseif id ~= '' then
        local job = Jobs.load(id, statuses[i])
        started = job and (job.state == 'wait' or job.state == 'unreadable') and start(job, lock)
        bytes = bytes + (job and (job.size or 0) + (job.history or 0) * 4096 or 0)
      end
      if started then
        size = size + 1
        claimed[size] = id
        emit('active', id)
      else
        passed = passed + (id == '' and 0.02 or 1)
      end
      if full() then
        return i
      end
    end
    return #ids
  end
  while not full() and (queue.tail > queue.head or queue.ranked > 0) and Wait.offer(count - size, take) do
    Call.settle()
  end
  if size > 0 then
    queue.active = queue.active + size
    call('ZADD', keys.leases, now + request.lockDuration, Claims.lease(lock, claimed))
    expect(now + request.lockDuration)
    eachLimit(function(name, limit)
      Rate.record(Docs.set('window', name, Docs.get('window', name) or {}), limit, size)
    end)
  end
  return claimed
end
