-- A deduplication id is held by one job: until it finishes or, with a ttl, until that has passed.

-- The id of the job that holds the id of `rule`, and that job if it still exists.
function Deduplication.holder(rule)
  local doc = Docs.get('deduplication', rule.id)
  if doc and (not doc.expiresAt or doc.expiresAt > now) then
    return doc.job, Jobs.load(doc.job)
  end
end

function Deduplication.take(job)
  local rule = job.deduplication
  local previous = Docs.get('deduplication', rule.id)
  local expiresAt = rule.ttl and now + rule.ttl
  Docs.set('deduplication', rule.id, { job = job.id, expiresAt = expiresAt })
  if expiresAt then
    Timers.set('deduplication', rule.id, expiresAt)
  elseif previous and previous.expiresAt then
    Timers.clear('deduplication', rule.id)
  end
end

function Deduplication.release(job)
  local doc = Docs.get('deduplication', job.deduplication.id)
  if doc and doc.job == job.id and (not doc.expiresAt or job.state == 'staged') then
    Docs.set('deduplication', job.deduplication.id, nil)
  end
end

-- Whether a finished job can run again without there being two unfinished ones of its id.
function Deduplication.free(job)
  return job.deduplication.ttl or not Deduplication.holder(job.deduplication)
end

function Deduplication.resume(job)
  if not job.deduplication.ttl and Deduplication.free(job) then
    Deduplication.take(job)
  end
end

function Deduplication.expire(id)
  if not Deduplication.holder({ id = id }) then
    Docs.set('deduplication', id, nil)
  end
end
