-- The points at which features join the engine, which names none of them. A plain job reaches none of these.

-- 1. An add

-- A refusal, if something that a linked add relies on is not so.
function Features.checkAdd()
  return (request.gate and Gates.check(request.gate))
    or (request.parent and Children.check(request.parent))
    or (request.needs and Graph.check(request.needs))
end

-- The queue has a greatest size. Children are exempt, or a queue full of parents could never drain.
function Features.checkRoom(taken, waiting, answer)
  if not request.forParent then
    MaxSize.check(taken, waiting, answer)
  end
end

-- A staged job that has to be admitted or given up before one with this rule can be added.
function Features.rivalOf(rule)
  return rule.deduplication and Deduplication.stagedHolder(rule.deduplication)
end

function Features.progressOf(job)
  return job.gate and Gates.progress(job.gate)
end

function Features.giveUp(job, stalledAt)
  Gates.giveUp(job, stalledAt)
end

-- The id of a job that makes this one a duplicate, though its own id is free.
function Features.standIn(id, rule, custom)
  if custom and rule.reference then
    rule.custom = true
    if Tally.remembers(rule.reference, id) then
      return id
    end
  end
  return rule.deduplication and Deduplication.standIn(rule.deduplication)
end

-- A job has been staged, and later ones of its add have not.
function Features.stage(job)
  if job.deduplication then
    Deduplication.stage(job)
  end
end

-- All the jobs of a linked add have been staged. Returns whether they are to stay so for now.
function Features.link(staged)
  if request.edges then
    Graph.linkAll(request.edges)
  end
  if request.token then
    Remote.linkAll()
  end
  if request.parent then
    Children.adopt(request.parent, staged)
  end
  return request.gate and Gates.stage(request.gate, staged)
end

-- The job `id` has not been added.
function Features.duplicate(id, rule, standIn)
  if rule.deduplication and id ~= standIn then
    Deduplication.dropped(rule.deduplication, id, standIn)
  end
  local other = rule.tickets and Jobs.load(standIn)
  if other then
    Waiters.subscribe(other, (next(rule.tickets)))
  end
end

-- 2. Admission

-- A job is about to leave the staged state for the queue.
function Features.arrive(job, how)
  if job.reference then
    References.add(job)
  end
  if job.follows and not how.restored then
    Deduplication.follow(job)
  end
  if how.restored then
    Imports.arrive(job)
  elseif job.reference then
    Tally.enroll(job)
  end
  if job.replaces then
    Deduplication.replace(job)
  end
end

-- Where a job has to go, if not on towards running: 'blocked', or a finished state with a code and a reason.
function Features.verdict(job)
  if job.tally and job.state == 'staged' and Tally.closed(job) then
    return 'cancelled', 'JOB_CANCELLED', 'the job was cancelled'
  end
  local verdict, code, reason
  if job.edges then
    verdict, code, reason = Graph.admission(job)
  end
  if code then
    return verdict, code, reason
  elseif job.edges or job.notBefore or job.delayAfter then
    StartTimes.admit(job, verdict)
  end
  local waits = job.awaits and not Graph.isDoomed(job) and Messages.verdict(job)
  return verdict or (job.follows and 'blocked') or waits
end

-- 3. Waiting and starting

-- What keeps the job while it waits. It has `push` and `remove`.
function Features.placeOf(job)
  return job.group and Groups or Wait
end

-- The next of the jobs that may be claimed though they are not in Wait's own order, if there are any.
function Features.peek(count)
  local jobs = Ranked.peek('[' .. Ranked.BEYOND, '+', count, true)
  return jobs[1] and jobs
end

-- Puts those among the jobs that are next in Wait.
function Features.interleave(jobs, rivals)
  return Turns.interleave(rivals, jobs)
end

-- What a claim of the one job `id` looks at in place of the next jobs: that job, if nothing has to go before it.
function Features.chosen(id)
  local job = Jobs.find(id)
  if job and job.state == 'delayed' and job.due <= now then
    Life.move(job, 'wait', {})
  end
  return { job and job.state == 'wait' and (not job.group or Groups.bringForward(job)) and job or nil }
end

function Features.mayStart(job)
  return not (job.tally and Tally.closed(job)) and (not job.group or Groups.mayStart(job))
end

-- Takes a job that may not start out of the way of the claim.
function Features.holdBack(job)
  if job.tally and Tally.closed(job) then
    Endings.cancel(job)
  else
    Groups.holdBack(job)
  end
end

function Features.isHeld(job)
  return job.group ~= nil and Groups.isHeld(job.group.id)
end

-- A job has gone to the front because of a hold.
function Features.keptPlace(job)
  if job.group then
    Groups.keepOrder(job)
  end
end

-- 4. Before and after a move

-- A job that has `onFailure` is about to fail, with its reason set.
function Features.failsForGood(job)
  Failures.note(job)
end

function Features.suspended(job, report)
  Suspensions.record(job, report)
end

local function forgetWhatIsOver(job, ended)
  if job.changedDelay and job.state ~= 'delayed' then
    job.changedDelay = nil
  end
  if (job.follows or job.startsEarly or job.alias) and (ended or job.state == 'active') then
    job.follows, job.startsEarly, job.alias = nil, nil, nil
  end
end

-- Returns whether the job has a chore to be done.
function Features.moved(job, from, how)
  local ended = FINISHED[job.state] or job.state == 'removed'
  if job.group then
    Groups.moved(job, ended)
  end
  if job.referenceEntry and job.state == 'removed' then
    References.remove(job)
  end
  if ended and not FINISHED[from] and not how.restored then
    if job.deduplication then
      Deduplication.release(job)
    end
    if job.successor then
      Deduplication.handOver(job)
    end
    if job.tally then
      Tally.conclude(job)
    end
  end
  if job.schedule then
    Upcoming.moved(job)
  end
  forgetWhatIsOver(job, ended)
  if job.notBefore then
    StartTimes.moved(job)
  end
  if job.awaits or job.carried or job.hastened then
    Suspensions.moved(job, ended)
  end
  if job.remote and job.state == 'blocked' and Patrol.covers(job) then
    Patrol.watch()
  end
  local hasNews = (ended or FINISHED[from]) and from ~= 'completed' and not how.restored
  if hasNews and (job.dependents or job.children) then
    Graph.announce(job)
  end
  return job.cursor ~= nil or job.failures ~= nil or (ended and job.tickets ~= nil)
end

-- 5. Chores and timers

-- Returns whether the features are done with the job.
function Features.chore(job)
  if job.failures then
    Failures.post(job)
  end
  local posted = not job.tickets or Waiters.post(job)
  return posted and (not job.cursor or Graph.walk(job))
end

function Features.notesRemoved(job, fields)
  if job.edges then
    Graph.unlink(job, fields)
  end
end

-- Returns false if there is more to do.
function Features.perform(kind, id)
  if kind == 'group' then
    return Groups.fillSlots(id)
  elseif kind == 'gate' then
    return Gates.chore(id)
  elseif kind == 'mail' then
    Waiters.discard(id)
  elseif kind == 'deduplication' then
    Deduplication.expire(id)
  elseif kind == 'successor' then
    Deduplication.admitSuccessor(id)
  elseif kind == 'awaits' then
    Messages.timer(id)
  elseif kind == 'patrol' then
    Patrol.timer()
  end
end
