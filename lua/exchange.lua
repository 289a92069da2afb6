-- A worker's one call: records the attempts that it has finished, does what has fallen due, and claims
-- jobs for its free slots.
--
-- Request: { reports, ended (leases), count, lockDuration, limiter, removeOnFail, lenient, worker, leaving }
-- Answer:  { lock, ids, rejected, stalled, expired, promoted, more, waiting, due, nextRun, revoked }
-- Texts:   the record of each claimed job, then the views of those that have more to tell.

local function exchange()
  local answer = { rejected = request.reports and Reports.record(request.reports) }
  for _, lease in ipairs(request.ended or {}) do
    write('ZREM', keys.leases, Claims.lease(lease.lock, lease.ids))
  end
  if request.worker then
    Workers.announce(request.worker, request.life)
  elseif request.leaving then
    Workers.remove(request.leaving)
    -- This worker may be the only one that knows when the next thing is due.
    run.sooner = true
  end
  if queue.due <= now then
    Due.run(answer)
  end
  Call.settle()

  local room, reopens = Claims.room()
  if request.count > 0 and room > 0 then
    local lock = string.format('%s:%d:%d', request.lane, request.number, now)
    -- A call that has used up its budget leaves most of the claiming to the next.
    local ids = Claims.take(math.min(request.count, room, run.budget > 0 and room or 50), lock)
    if ids[1] then
      answer.lock, answer.ids = lock, ids
      room, reopens = Claims.room()
    end
  end

  local size = Wait.size()
  answer.more = size > 0 and room > 0 or nil
  answer.waiting = size + queue.backlog
  answer.due = unlessNever(math.min(queue.due, size > 0 and reopens or NEVER))
  answer.nextRun, answer.revoked, answer.expired = unlessNever(queue.nextRun), queue.revoked, run.expired
  run.wake = answer.more
  return answer
end

local reply, answer = Call.once(exchange)
local repeated = not answer
answer = answer or cjson.decode(reply[2])
local ids = answer.ids
if not ids then
  return reply
end

local records = redis.call('HMGET', keys.jobs, unpack(ids))
if repeated then
  redis.call('ZADD', keys.leases, 'XX', now + request.lockDuration, Claims.lease(answer.lock, ids))
  Jobs.loadAll(ids)
end
local size = #ids + 2
for i, id in ipairs(ids) do
  local job = run.jobs[id]
  reply[i + 2] = records[i] or ''
  if job ~= nil and (not job or job.lock ~= answer.lock) then
    -- Taken back since it was claimed.
    reply[i + 2] = false
  elseif
    job
    and (job.history or job.progress or job.updated or job.steps or job.edges or job.addedAt or job.deferrals)
  then
    size = size + 1
    reply[size] = Jobs.view(job, i - 1)
  end
end
return reply
