-- Adds a batch of jobs. engine/adds.lua has the request, and with it:
--
--   bulks    { first, last } positions of the jobs that one caller adds all or none, and whether it has more
--   linked   whether it has any of the following
--   edges    { dependent, dependencies } pairs
--   needs    the dependencies that are not part of the add, and must exist
--   gate     set when the add takes several calls
--   parent   the running job whose children these are, or `forParent` if that is in another queue
--   token, inward, outward   the halves of edges to other queues, as features/remote.lua takes them
--
-- Answers { addedAt, duplicates, skipped, full, maxSize }. `skipped` has the positions that were left out: those in
-- `full` for want of room, and the others to wait for a busy id. Refuses with 'busy' or 'full' (all of them are),
-- 'dependency' (an unknown id), 'lock' (the parent is no longer this worker's) or 'abandoned' (the gate timed out).

-- Children are part of a worker's progress, which goes on at maxmemory; so does giving up a gate.
return (Call.once(Adds.run, request.ids and not (request.parent or request.forParent)))
