-- What time has made due: leases that ran out, timers and delayed jobs.

local function recover(answer)
  while run.budget > 0 do
    local lease = call('ZRANGEBYSCORE', keys.leases, '-inf', now, 'LIMIT', '0', '1')[1]
    if not lease then
      return
    end
    call('ZREM', keys.leases, lease)
    local lock, ids = Claims.split(lease)
    local jobs = Jobs.loadAll(ids)
    -- Backwards, as each goes to the front of the line.
    for i = #ids, 1, -1 do
      local job = jobs[i]
      if job and job.lock == lock then
        Life.revoke(job)
        job.stalls = (job.stalls or 0) + 1
        Reports.remember(job, 'stalled')
        answer.stalled = answer.stalled or {}
        table.insert(answer.stalled, job.id)
        emit('stalled', job.id)
        Life.place(job, true)
      end
    end
    spend(#ids + 1)
  end
end

local function promote(answer)
  local upTo = string.format('(%012x', now + 1)
  local count = math.max(math.floor(run.budget), 25)
  local members = call('ZRANGEBYLEX', keys.delayed, '-', upTo, 'LIMIT', '0', count)
  if not members[1] then
    return
  end
  call('ZREMRANGEBYRANK', keys.delayed, '0', #members - 1)
  for i, member in ipairs(members) do
    members[i] = Index.id(member)
  end
  for _, job in ipairs(Jobs.loadAll(members)) do
    if job and (job.state == 'delayed' or job.state == 'unreadable') then
      Jobs.save(job)
      job.entry = nil
      Life.ready(job)
    end
  end
  spend(#members / 2)
  answer.promoted = #members
end

local function firstScore(key)
  return tonumber(call('ZRANGE', key, '0', '0', 'WITHSCORES')[2]) or NEVER
end

function Due.run(answer)
  -- After an outage every lease looks dead. A worker that saw it gives the others time to renew theirs.
  if not request.lenient then
    recover(answer)
  end
  Timers.runDue()
  promote(answer)
  local delayed = call('ZRANGE', keys.delayed, '0', '0')[1]
  queue.due = math.min(
    math.max(firstScore(keys.leases), request.lenient and now + 250 or 0),
    firstScore(keys.timers),
    delayed and Index.rank(delayed) or NEVER
  )
end
