-- Outcome counts for a reference that asked for them. They outlive the jobs, and so do the jobs' own ids.
--
-- A sealed tally has `onSettled`: the { to, job } of a letter that is posted, once, when all its jobs have ended. Not
-- while it is closed or `reopening`, as its cancelled jobs may yet run.

local MAX_CODES = 100

-- The tally that counts this job: not one opened later under the same reference.
function Tally.of(job)
  local tally = Documents.get('tally', job.reference)
  return tally and tally.openedAt == job.tally and tally or nil
end

function Tally.remembers(reference, id)
  return Documents.get('tally', reference) and Index.has(Index.scope('tallied', reference) .. id)
end

function Tally.enroll(job)
  local tally = Documents.get('tally', job.reference)
  if tally then
    job.tally = tally.openedAt
    Tally.count(job, 'added', 1)
    if job.custom then
      Index.add(Index.scope('tallied', job.reference), job.id)
    end
  end
  job.custom = nil
end

function Tally.closed(job)
  local tally = job.tally and Tally.of(job)
  return tally and tally.closed
end

local function countError(tally, code, change)
  if not tally.errors[code] and (change < 0 or tally.codes >= MAX_CODES) then
    code = 'OTHER'
  end
  if not tally.errors[code] then
    tally.codes = tally.codes + 1
  end
  tally.errors[code] = (tally.errors[code] or 0) + change
end

function Tally.count(job, outcome, change)
  local tally = Tally.of(job)
  if tally then
    tally[outcome] = tally[outcome] + change
    if outcome == 'failed' then
      countError(tally, job.code or 'UNKNOWN', change)
    end
    Documents.set('tally', job.reference, tally)
  end
end

function Tally.isDue(tally)
  local isFinal = tally.added <= tally.completed + tally.failed + tally.cancelled
  return tally.onSettled and isFinal and not (tally.closed or tally.reopening)
end

function Tally.settle(reference, tally)
  if Tally.isDue(tally) then
    local counts = { added = tally.added, completed = tally.completed, failed = tally.failed }
    counts.cancelled, counts.errors = tally.cancelled, tally.errors
    local letter = { kind = 'settled', reference = reference, job = tally.onSettled.job }
    Outbox.post(tally.onSettled.to, letter, cjson.encode(counts))
    tally.onSettled, tally.settled = nil, true
  end
end

function Tally.conclude(job)
  local outcome = Endings.outcome(job)
  Tally.count(job, outcome == 'removed' and 'cancelled' or outcome, 1)
  local tally = Tally.of(job)
  if tally then
    -- An import can bring back a job that has been counted to its end already.
    tally.added = math.max(tally.added, tally.completed + tally.failed + tally.cancelled)
    job.singledOut = outcome == 'cancelled' and not tally.closed or nil
    Tally.settle(job.reference, tally)
  end
end
