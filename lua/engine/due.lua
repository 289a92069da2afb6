-- What time has made due: leases that ran out, timers and delayed jobs.

local MIN_PROMOTED, MAX_PROMOTED = 25, 250

local function recover(answer)
  local function stalled(job)
    Attempts.stalled(job)
    answer.stalled = answer.stalled or {}
    table.insert(answer.stalled, job.id)
    -- Its history and its status are JSON, which takes far longer than their few bytes say.
    budget = budget - 2
  end
  repeat
    local lease = read('ZRANGEBYSCORE', keys.leases, '-inf', now, 'LIMIT', '0', '1')[1]
    if not lease then
      return
    end
    local lock, ids = Leases.split(lease)
    write('ZREM', keys.leases, lease)
    Leases.putBack(lock, ids, stalled)
  until not hasBudget()
  thisCall.unsettled = true
end

local function promote(answer)
  local upTo = string.format('(%012x', now + 1)
  local count = math.min(math.max(math.floor(budget / 2), MIN_PROMOTED), MAX_PROMOTED)
  local members = read('ZRANGEBYLEX', keys.delayed, '-', upTo, 'LIMIT', '0', count)
  local jobs, strays = Index.jobs(keys.delayed, members, 'delayed')
  local how = {}
  for _, job in ipairs(jobs) do
    Life.move(job, 'wait', how)
  end
  answer.promoted = jobs[1] and #members - strays
  if answer.promoted then
    Events.emit('promoted', '', answer.promoted)
  end
end

function Due.run(answer)
  Chores.reserveBudget()
  -- After an outage every lease looks dead. A worker that saw it gives the others time to renew theirs.
  if not request.sparesLeases then
    recover(answer)
  end
  thisCall.patrols = true
  Timers.runDue()
  promote(answer)
  local lease = tonumber(Scores.read('ZRANGE', keys.leases, '0', '0', 'WITHSCORES')[2] or '') or NEVER
  local delayed = read('ZRANGE', keys.delayed, '0', '0')[1]
  queue.due = math.min(
    math.max(lease, request.sparesLeases and now + 250 or 0),
    Timers.first(),
    delayed and Index.rank(delayed) or NEVER
  )
end
