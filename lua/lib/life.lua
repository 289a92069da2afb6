-- A job's transitions. Each takes a job that Life.leave has taken out of its state.
--
--              +--> blocked --+
--   staged --> place          place --> delayed --> wait --> active --> completed
--              +--------------+            ^                   |  \---> failed, cancelled
--                                          +------ place <-----+
--
-- Any unfinished state can end in failed or cancelled, and any state in removed, which lasts until the
-- job's dependents have heard and its notes are gone.

function Life.leave(job)
  local state = job.state
  if state == 'active' then
    queue.active = queue.active - 1
    job.lock = nil
    run.wake = run.wake or settings.concurrency ~= nil
  elseif state == 'wait' and job.group then
    Groups.leave(job)
  elseif state == 'wait' then
    Wait.remove(job)
  elseif state == 'delayed' or state == 'blocked' then
    write('ZREM', keys[state], job.entry .. job.id)
    job.entry = nil
  elseif Jobs.FINISHED[state] then
    write('ZREM', keys[state], job.id)
  end
  Jobs.save(job)
end

-- Takes a running job from its worker, which watches this count to learn of it.
function Life.revoke(job)
  if job.state == 'active' then
    queue.revoked = queue.revoked + 1
  end
  Life.leave(job)
end

function Life.ready(job, front)
  job.state = 'wait'
  job.readyAt = math.min(job.due or now, now)
  job.due = nil
  if job.group then
    Groups.join(job, front)
  else
    Wait.push(job, front)
  end
  emit('waiting', job.id)
end

local function park(job, state, rank)
  job.state = state
  job.entry = Index.entry(rank)
  write('ZADD', keys[state], '0', job.entry .. job.id)
  emit(state, job.id, job.due)
end

-- Sends a job where its dependencies and its due time say. `front` gives it back its place in the line.
function Life.place(job, front)
  local verdict = job.edges and Graph.verdict(job)
  if Jobs.FINISHED[verdict] then
    job.cascaded = true
    return Life.abandon(job, verdict, 'DEPENDENCY_FAILED', job.cause)
  end
  local later = job.due and job.due > now
  if job.slot and not job.ordered and (verdict or later or not front) then
    Groups.release(job)
  end
  if verdict then
    park(job, 'blocked', 0)
  elseif later then
    park(job, 'delayed', job.due)
    expect(job.due)
  else
    job.due = nil
    Life.ready(job, front)
  end
end

function Life.stopExpiry(job)
  if job.expiresAt then
    job.expiresAt = nil
    Timers.clear('expiry', job.id)
  end
end

-- Lets go of all that only an unfinished job holds.
local function conclude(job, outcome, result)
  Life.stopExpiry(job)
  if job.slot then
    Groups.release(job)
  end
  if job.deduplication then
    Deduplication.release(job)
  end
  if job.tally then
    Tally.count(job, outcome == 'removed' and 'cancelled' or outcome, 1)
  end
  if job.tickets then
    Mail.post(job, outcome, result)
  end
end

local function discard(job)
  if job.referenceEntry then
    Index.remove(Index.scope('reference', job.reference) .. job.referenceEntry .. job.id)
  end
  job.was, job.state = job.state, 'removed'
  if not job.notes then
    return Jobs.erase(job)
  end
  if job.was ~= 'completed' then
    Graph.announce(job)
  end
  Timers.chore('job', job.id)
end

function Life.remove(job)
  if not Jobs.FINISHED[job.state] then
    conclude(job, 'removed')
  end
  if job.state ~= 'staged' then
    emit('removed', job.id)
  end
  discard(job)
end

-- `keep` is a removeOnComplete or removeOnFail setting.
function Life.finish(job, state, keep, result)
  job.state, job.finishedAt, job.due = state, now, nil
  conclude(job, state, result)
  local kept = not Retention.drops(keep)
  if result and result ~= '' and (kept or job.dependents) then
    job.result = true
    write('HSET', keys.notes, 'result:' .. job.id, result)
  end
  if state == 'completed' then
    emit(state, job.id, settings.stream and Events.excerpt(result))
  else
    emit(state, job.id, { reason = job.reason, final = true })
  end
  if job.dependents or job.children then
    Graph.announce(job)
  end
  if kept then
    job.pinned = keep == false or nil
    Retention.keep(job.id, state, keep)
  else
    discard(job)
  end
end

-- Fails or cancels a job on the queue's own account, with no worker's report.
function Life.abandon(job, state, code, reason)
  local name, options = Jobs.header(job)
  local keep
  if state == 'failed' then
    keep = options.removeOnFail
    if keep == nil then
      keep = request.removeOnFail
    end
  end
  job.code, job.reason = code, reason
  Metrics.count(name, state, 1)
  Life.finish(job, state, keep)
  Retention.trim(state, keep, 1)
end

function Life.cancel(job, reason)
  job.interrupted = job.state == 'active' or nil
  Life.revoke(job)
  Life.abandon(job, 'cancelled', 'JOB_CANCELLED', reason or 'the job was cancelled')
end

function Life.expire(job)
  spend(1)
  run.expired = run.expired or {}
  table.insert(run.expired, job.id)
  Life.abandon(job, 'failed', 'JOB_EXPIRED', 'the job expired before it started')
end

-- Gives a failed or cancelled job a fresh start.
function Life.reopen(job)
  Life.leave(job)
  if job.tally then
    Tally.count(job, job.state, -1)
  end
  if job.deduplication then
    Deduplication.resume(job)
  end
  job.attempts, job.stalls, job.deferrals, job.finishedAt = nil, nil, nil, nil
  job.reason, job.code, job.cascaded, job.reviving, job.pinned = nil, nil, nil, nil, nil
  Life.place(job)
  if job.dependents then
    Graph.announce(job)
  end
end

-- The work that a transition leaves for later, because it has no bound. Returns whether it is done.
function Life.chore(id)
  local job = Jobs.load(id)
  if job and job.cursor and not Graph.walk(job) then
    return false
  end
  if job and job.state == 'removed' then
    if not Notes.clear(job) then
      return false
    end
    Jobs.erase(job)
  end
  return true
end
