-- A lease is the deadline of one claim: a member of the leases key, "<lock><ids as JSON>", so one write covers
-- the batch. Whether a job is still held is for its own status to say.

function Leases.member(lock, ids)
  return lock .. cjson.encode(ids)
end

function Leases.split(member)
  local lock, ids = string.match(member, '^([^[]*)(.*)$')
  return lock, cjson.decode(ids)
end

function Leases.open(lock, ids)
  local deadline = now + request.lockDuration
  write('ZADD', keys.leases, string.format('%d', deadline), Leases.member(lock, ids))
  expect(deadline)
end

-- Puts back, at the front and in order, those of `ids` that are still under `lock`. `onEach` sees each first.
function Leases.putBack(lock, ids, onEach)
  local jobs = Jobs.loadAll(ids)
  for i = #ids, 1, -1 do
    local job = jobs[i]
    if job and job.lock == lock then
      if onEach then
        onEach(job)
      end
      Life.admit(job, { front = true })
    end
  end
end

-- No job outlasts its lease. Its worker may have recorded an outcome that a failover has since undone.
function Leases.close(lock, ids, onEach)
  write('ZREM', keys.leases, Leases.member(lock, ids))
  Leases.putBack(lock, ids, onEach)
end
