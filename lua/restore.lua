-- Writes back what an export read. Whatever exists already is left as it is.
--
-- Request: { jobs = { { id, state, status, keep, record, result, notes } }, docs = { { kind, id, doc } },
--          tallied }, where record, result and each note's text are places in ARGV. An entry without a
--          status carries notes for the job that follows.
-- Answer:  { restored }, the count of jobs written; or it refuses with 'busy'.

local function stage(entry)
  for _, note in ipairs(entry.notes or {}) do
    local field = Notes.field(entry.id, note[1])
    Index.add(field)
    if note[2] then
      Texts.put(field, ARGV[note[2]])
    end
  end
  local job = entry.status
  if job then
    job.id, job.state = entry.id, 'staged'
    Jobs.create(job, ARGV[entry.record])
    if entry.result then
      job.result = true
      Texts.put('result:' .. job.id, ARGV[entry.result])
    end
  end
end

local function admit(job, entry)
  if FINISHED[entry.state] then
    local keep = entry.keep
    local pinned = job.pinned or (keep and not keep.count and not keep.fromWorker)
    local how = { restored = true, keep = keep, pinned = pinned }
    Features.arrive(job, how)
    Life.move(job, entry.state, how)
  else
    -- A group's running job goes on before its others.
    Life.admit(job, { restored = true, front = job.slot and entry.state == 'active' })
  end
end

local function restoreDocs()
  for _, entry in ipairs(request.docs or {}) do
    if not Documents.get(entry.kind, entry.id) then
      Documents.set(entry.kind, entry.id, entry.doc)
      if entry.doc.expiresAt then
        Timers.set(entry.kind, entry.id, entry.doc.expiresAt)
      end
    end
  end
  for _, id in ipairs(request.tallied and request.tallied.ids or {}) do
    Index.add(Index.scope('tallied', request.tallied.reference) .. id)
  end
end

local function restore()
  local entries, staged = request.jobs or {}, {}
  for _, entry in ipairs(entries) do
    local other = Jobs.load(entry.id)
    if other and Busy.is(other) then
      return Busy.refusal(other)
    end
  end
  restoreDocs()
  for _, entry in ipairs(entries) do
    if not Jobs.load(entry.id) then
      stage(entry)
      staged[#staged + 1] = entry.status and entry
    end
  end
  for _, entry in ipairs(staged) do
    admit(entry.status, entry)
  end
  return { restored = #staged }
end

return (Call.once(restore, true))
