-- A worker's one call: records the runs that it has ended, does what has fallen due, and claims jobs for its
-- free slots.
--
-- Request: { reports, ended (leases), count, only, lockDuration, limiter, removeOnFail, sparesLeases, worker, life,
--          leaving }. A report with `endsLease` has all the jobs of its lease.
-- Answer:  { lock, ids, rejected, stalled, expired, promoted, more, limited, bornAt, figures }, the last being
--          "<waiting> <revoked> <due> <nextRun>"
-- Texts:   the record of each claimed job, then the views of those that have more to tell.

local function endRuns(answer)
  local reports = request.reports
  if reports then
    Reports.record(reports, answer)
    for i = 1, #reports do
      if reports[i].endsLease then
        write('ZREM', keys.leases, Leases.member(reports[i].lock, reports[i].ids))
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
  local room, reopens, othersHaveRoom = Limits.room()
  if request.count > 0 and room > 0 then
    -- A call that had to put work off takes on little more.
    answer.lock, answer.ids = Claims.take(math.min(request.count, room, thisCall.unsettled and 50 or NEVER))
  end
  if answer.ids then
    Limits.recordStarts(#answer.ids)
    room, reopens, othersHaveRoom = Limits.room()
  end
  local size = Wait.size()
  if thisCall.metrics and size + queue.backlog + queue.active == 0 then
    Events.emit('drained', '')
  end
  local due = math.min(queue.due, size > 0 and reopens or NEVER)
  answer.more = size > 0 and room > 0 or nil
  if size > 0 and room <= 0 and othersHaveRoom then
    answer.limited = true
  end
  -- As one text, since JSON is slow to write a number. A time that is not set is 0.
  local nextRun = queue.nextRun < NEVER and queue.nextRun or 0
  answer.figures =
    string.format('%d %d %d %d', size + queue.backlog, queue.revoked, due < NEVER and due or 0, nextRun)
end

local function exchange()
  local answer = { lock = nil, ids = nil, more = nil, figures = nil }
  endRuns(answer)
  if request.worker then
    Workers.announce(request.worker, request.life)
    answer.bornAt = queue.bornAt
  elseif request.leaving then
    Workers.remove(request.leaving)
    -- This worker may be the only one that knows when the next thing is due.
    thisCall.sooner = true
  end
  if queue.due <= now then
    Due.run(answer)
  end
  if thisCall.chores then
    Chores.run()
  end
  claim(answer)
  if thisCall.expired then
    answer.expired = thisCall.expired
  end
  -- What this worker leaves undone is for another.
  thisCall.wake = answer.more or answer.limited or (request.count == 0 and queue.nextRun <= now)
  return answer
end

-- Notes of dependents alone are nothing that a handler is given.
local function hasMoreToTell(job)
  local noted = job.notes
    and (job.readyAt or job.history or job.progress or job.updated or job.steps or job.logs or job.edges)
  return noted
    or job.addedAt
    or job.deferrals
    or job.carried
    or job.attempts
    or job.changedPriority
    or job.detached
end

-- When a call is `repeated`, some of its jobs may have been taken back since. Each of those gets no record.
local function addTexts(reply, lock, ids, repeated)
  local records, size = redis.call('HMGET', keys.jobs, unpack(ids)), #ids + 2
  if repeated then
    Jobs.loadAll(ids)
  end
  for i = 1, #ids do
    -- Otherwise, a job that was claimed in a bundle is not loaded, and has nothing more to tell.
    local job = thisCall.jobs and thisCall.jobs[ids[i]]
    local takenBack = job == false or (job and job.lock ~= lock)
    reply[i + 2] = not takenBack and (records[i] or '')
    if job and not takenBack and hasMoreToTell(job) then
      size = size + 1
      reply[size] = Views.of(job, i - 1)
    end
  end
end

local reply, answer = Call.once(exchange)
local repeated = not answer
answer = answer or cjson.decode(reply[2])
if answer.ids then
  if repeated then
    redis.call('ZADD', keys.leases, 'XX', now + request.lockDuration, Leases.member(answer.lock, answer.ids))
  end
  addTexts(reply, answer.lock, answer.ids, repeated)
end
return reply
