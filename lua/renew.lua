-- Extends leases, and says which jobs are no longer held. Running it twice only extends them again.
--
-- Request: { leases = { { lock, ids, running, recorded } }, lockDuration }; with no lockDuration it only
--          looks. A `recorded` job that is still under its lock had its outcome undone, and is put back.
-- Answer:  { revoked, lost = { { id, lock, state } } }, where `revoked` changes when a job is taken from a
--          worker: while it stands still, there is nothing to look for.

local lost, deadline = {}, request.lockDuration and now + request.lockDuration
if deadline then
  -- A removal comes first, so that this runs at maxmemory.
  redis.call('HDEL', keys.meta, '')
end
local revoked = queue.revoked
for _, lease in ipairs(request.leases) do
  if deadline then
    writeNow('ZADD', keys.leases, 'XX', string.format('%d', deadline), Leases.member(lease.lock, lease.ids))
    Leases.putBack(lease.lock, lease.recorded or {})
    expect(deadline)
  end
  for i, job in ipairs(Jobs.loadAll(lease.running)) do
    if not job or job.lock ~= lease.lock then
      lost[#lost + 1] = { lease.running[i], lease.lock, job and (job.was or job.state) or nil }
    end
  end
end
if storedCounters and (thisCall.sooner or queue.revoked ~= revoked) then
  if thisCall.chores then
    Chores.run()
  end
  Call.commit()
end
return { now, cjson.encode({ revoked = queue.revoked, lost = lost[1] and lost or nil }) }
