-- Writes back what an export read. Whatever exists already is left as it is.
--
-- Request: { jobs = { { id, status, record, result, notes } }, docs = { { kind, id, doc } }, tallied },
--          where record, result and each note's text are places in ARGV. A job without a status carries
--          notes for the one that follows.
-- Answer:  { restored }, the count of jobs written.

local function enter(job)
  local state = job.state
  if job.referenceEntry then
    Index.add(Index.scope('reference', job.reference) .. job.referenceEntry .. job.id)
  end
  if Jobs.FINISHED[state] then
    -- Scores must differ, for paging.
    local score = job.finishedAt * 1000 - (job.pinned and Retention.PINNED or 0)
    return call('ZADD', keys[state], score + call('ZCOUNT', keys[state], score, score + 999), job.id)
  end
  if job.expiresAt then
    Timers.set('expiry', job.id, job.expiresAt)
  end
  if job.slot then
    Groups.hold(job)
    Groups.touch(job.group.id).concurrency = job.group.concurrency
  end
  local readyAt = job.readyAt
  Life.place(job, job.slot and state == 'active')
  job.readyAt = readyAt
end

local function restoreJob(entry)
  local job = entry.status or { id = entry.id }
  for _, note in ipairs(entry.notes or {}) do
    local field = Notes.field(entry.id, note[1])
    Index.add(field)
    if note[2] then
      write('HSET', keys.notes, field, ARGV[note[2]])
    end
  end
  if not entry.status then
    return 0
  end
  job.lock, job.position, job.entry, job.lined, job.tickets, job.cursor = nil, nil, nil, nil, nil, nil
  if job.referenceEntry then
    queue.sequence = math.max(queue.sequence, Index.rank(string.sub(job.referenceEntry, 13)) - 2 ^ 47)
  end
  Jobs.create(entry.id, job, ARGV[entry.record])
  job.result = entry.result ~= nil or nil
  if entry.result then
    write('HSET', keys.notes, 'result:' .. job.id, ARGV[entry.result])
  end
  enter(job)
  if job.dependents then
    Graph.announce(job)
  end
  return 1
end

local function restore()
  local restored = 0
  for _, entry in ipairs(request.jobs or {}) do
    if not Jobs.load(entry.id) then
      restored = restored + restoreJob(entry)
    end
  end
  for _, entry in ipairs(request.docs or {}) do
    if not Docs.get(entry.kind, entry.id) then
      Docs.set(entry.kind, entry.id, entry.doc)
      if entry.doc.expiresAt then
        Timers.set(entry.kind, entry.id, entry.doc.expiresAt)
      end
    end
  end
  for _, id in ipairs(request.tallied and request.tallied.ids or {}) do
    Index.add(Index.scope('tallied', request.tallied.reference) .. id)
  end
  return { restored = restored }
end

return (Call.once(restore, true))
