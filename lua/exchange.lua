-- A worker's one call: records the runs that it has ended, does what has fallen due, and claims jobs for its
-- free slots.
--
-- Request: { reports, ended (leases), count, lockDuration, limiter, removeOnFail, sparesLeases, worker, life,
--          leaving }. A report with `endsLease` has all the jobs of its lease.
-- Answer:  { lock, ids, rejected, stalled, expired, promoted, more, waiting, due, nextRun, revoked }
-- Texts:   the record of each claimed job, then the views of those that have more to tell.

local function endRuns(answer)
  local reports = request.reports
  if reports then
    answer.rejected = Reports.record(reports)
    for i = 1, #reports do
      if reports[i].endsLease then
        Leases.close(reports[i].lock, reports[i].ids)
      end
    end
  end
  if request.ended then
    for _, lease in ipairs(request.ended) do
      Leases.close(lease.lock, lease.ids)
    end
  end
end

local function claim(answer)
  local limited = storedSettings or request.limiter
  local room, reopens = NEVER, nil
  if limited then
    room, reopens = Limits.room()
  end
  if request.count > 0 and room > 0 then
    -- A call that had to put work off takes on little more.
    answer.lock, answer.ids = Claims.take(math.min(request.count, room, run.unsettled and 50 or NEVER))
  end
  if limited and answer.ids then
    Limits.recordStarts(#answer.ids)
    room, reopens = Limits.room()
  end
  local size = Wait.size()
  local due = math.min(queue.due, size > 0 and reopens or NEVER)
  answer.more = size > 0 and room > 0 or nil
  answer.waiting = size + queue.backlog
  -- JSON has no infinity.
  answer.due = due < NEVER and due or nil
end

local function exchange()
  local answer = { lock = nil, ids = nil, rejected = nil, more = nil, waiting = 0, due = nil, revoked = 0 }
  endRuns(answer)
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
  if run.hasChores then
    Chores.run()
  end
  claim(answer)
  if queue.nextRun < NEVER then
    answer.nextRun = queue.nextRun
  end
  if run.expired then
    answer.expired = run.expired
  end
  answer.revoked = queue.revoked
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

if repeated then
  redis.call('ZADD', keys.leases, 'XX', now + request.lockDuration, Leases.member(answer.lock, ids))
end
local records, jobs, size = redis.call('HMGET', keys.jobs, unpack(ids)), Jobs.loadAll(ids), #ids + 2
for i = 1, #ids do
  local job = jobs[i]
  -- A repeated call leaves out a job that has been taken back since.
  local held = job and job.lock == answer.lock
  reply[i + 2] = held and (records[i] or '')
  if held and not job.plain and (job.notes or job.addedAt or job.deferrals) then
    size = size + 1
    reply[size] = Views.of(job, i - 1)
  end
end
return reply
