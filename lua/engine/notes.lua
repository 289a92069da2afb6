-- Named texts that belong to a job, such as its progress, logs and attempts. Each is listed in the index,
-- which is how all of them go when the job does.

local PAGE = 100

local function scopeOf(id)
  return Index.scope('note', id)
end

function Notes.field(id, name)
  return scopeOf(id) .. name
end

function Notes.get(job, name)
  return Texts.get(Notes.field(job.id, name))
end

-- A note without text is its index entry alone. `known` says that the note exists already.
function Notes.put(id, name, text, known)
  local field = known and Notes.field(id, name) or Index.add(scopeOf(id), name)
  if text then
    Texts.put(field, text)
  end
end

function Notes.set(job, name, text, known)
  Notes.put(job.id, name, text, known)
  job.notes = true
  Jobs.save(job)
end

-- The text is a line of times and a line with the value. moonq 0.1 reads the value's note, and knows of no times.
function Notes.putStep(id, name, text)
  local split = string.find(text, '\n', 1, true)
  Notes.put(id, 'step:' .. name, string.sub(text, (split or 0) + 1))
  if split then
    Notes.put(id, 'steptimes:' .. name, string.sub(text, 1, split - 1))
  end
end

function Notes.remove(id, name)
  local scope = scopeOf(id)
  Index.remove(scope, name)
  Texts.put(scope .. name, false)
end

function Notes.list(id, prefix, count, cursor)
  return Index.list(scopeOf(id), count, cursor, prefix)
end

-- Deletes a page of a removed job's notes. Returns whether none is left.
function Notes.clear(job)
  local fields = Index.take(scopeOf(job.id), PAGE)
  for i = 1, #fields do
    Texts.put(fields[i], false)
  end
  if not job.plain then
    Features.notesRemoved(job, fields)
  end
  return #fields < PAGE
end
