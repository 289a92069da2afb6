-- Adds a batch of jobs, all or none. lib/adds.lua has the request.
--
-- Answers { addedAt, duplicates }, or refuses: 'dependency' (an unknown id), 'busy' (an id is still being
-- added or removed), 'lock' (the parent is no longer this worker's) or 'abandoned' (the gate timed out).

local function add()
  local refusal, existing, fresh = Adds.check()
  return refusal or { addedAt = now, duplicates = Adds.write(existing, fresh) }
end

-- Children are part of a worker's progress, which goes on at maxmemory; so does giving up a gate.
return (Call.once(add, request.ids and not request.parent))
