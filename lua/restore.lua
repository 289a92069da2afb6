-- Writes back what an export read. Whatever exists already is left as it is, but a sequence never stays behind.
--
-- Request: { jobs = { { id, state, status, keep, record, result, notes } }, docs = { { kind, id, doc } },
--          tallied, letters = { { to, letter, texts } } }, where record, result and all texts are places in ARGV.
--          An entry without a
--          status carries notes for the job that follows.
-- Answer:  { restored }, the count of jobs written; or it refuses with 'busy'.

local function restoreTexts(entry)
  for _, note in ipairs(entry.notes or {}) do
    Notes.put(entry.id, note[1], note[2] and ARGV[note[2]])
  end
  if entry.result then
    Texts.putResult(entry.status, entry.id, ARGV[entry.result])
  end
end

-- The score that an imported job comes after: that of the last of its millisecond that is there already.
local function scoreBefore(job, state)
  local key, score = Retention.keyOf(state), job.finishedAt * 1000
  local pinned = score - Retention.PINNED
  return score - 1 + read('ZCOUNT', key, score, score + 999) + read('ZCOUNT', key, pinned, pinned + 999)
end

local function admit(job, entry)
  if FINISHED[entry.state] then
    local keep = entry.keep
    local pinned = job.pinned or (keep and Retention.pins(keep))
    local how = { restored = true, keep = keep, pinned = pinned, after = scoreBefore(job, entry.state) }
    Features.arrive(job, how)
    Life.move(job, entry.state, how)
  else
    -- A group's running job goes on before its others.
    Life.admit(job, { restored = true, front = job.slot and entry.state == 'active' })
  end
end

local function restoreDocs()
  for _, entry in ipairs(request.docs or {}) do
    local stored = Documents.get(entry.kind, entry.id)
    if not stored or (entry.kind == 'sequence' and stored.last < entry.doc.last) then
      Documents.set(entry.kind, entry.id, entry.doc)
      if entry.doc.expiresAt then
        Timers.set(entry.kind, entry.id, entry.doc.expiresAt)
      end
    end
  end
  for _, id in ipairs(request.tallied and request.tallied.ids or {}) do
    Index.add(Index.scope('tallied', request.tallied.reference), id)
  end
end

local function restore()
  local entries, fresh, records = request.jobs or {}, {}, {}
  for _, entry in ipairs(entries) do
    local other = Jobs.load(entry.id)
    if other and Busy.is(other) then
      return Busy.refusal(other)
    end
  end
  for _, entry in ipairs(entries) do
    if not Jobs.load(entry.id) then
      fresh[#fresh + 1] = entry
      if entry.status then
        Jobs.stage(entry.id, entry.status)
        records[#records + 1] = entry.id
        records[#records + 1] = ARGV[entry.record]
      end
    end
  end
  Adds.writeRecords(records)
  restoreDocs()
  for _, entry in ipairs(request.letters or {}) do
    Outbox.post(entry.to, entry.letter, ARGV[entry.texts[1] or 0], ARGV[entry.texts[2] or 0])
  end
  for _, entry in ipairs(fresh) do
    restoreTexts(entry)
  end
  for _, entry in ipairs(fresh) do
    if entry.status then
      admit(entry.status, entry)
    end
  end
  return { restored = #records / 2 }
end

return (Call.once(restore, true))
