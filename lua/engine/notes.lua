-- Named texts that belong to a job, such as its progress, logs and attempts. Each is listed in the index,
-- which is how all of them go when the job does.

local PAGE = 100

local scopes = {}

function Notes.field(id, name)
  scopes[id] = scopes[id] or Index.scope('note', id)
  return scopes[id] .. name
end

function Notes.get(job, name)
  return Texts.get(Notes.field(job.id, name))
end

-- A note without text is its index entry alone. `known` says that the note exists already.
function Notes.put(id, name, text, known)
  local field = Notes.field(id, name)
  if not known then
    Index.add(field)
  end
  if text then
    Texts.put(field, text)
  end
end

function Notes.set(job, name, text, known)
  Notes.put(job.id, name, text, known)
  job.notes = true
  Jobs.save(job)
end

function Notes.remove(id, name)
  local field = Notes.field(id, name)
  Index.remove(field)
  Texts.put(field, false)
end

function Notes.list(id, prefix, count, cursor)
  return Index.list(Notes.field(id, prefix), count, cursor)
end

-- Deletes a page of a removed job's notes. Returns whether none is left.
function Notes.clear(job)
  local names = Notes.list(job.id, '', PAGE)
  for _, name in ipairs(names) do
    Notes.remove(job.id, name)
  end
  Features.notesRemoved(job, names)
  return #names < PAGE
end
