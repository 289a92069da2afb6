-- Named texts that belong to a job: progress, logs, attempts, steps and edges. Each is listed in the
-- index, which is how all of them go when the job does.

local scopes = {}

function Notes.field(id, name)
  scopes[id] = scopes[id] or Index.scope('note', id)
  return scopes[id] .. name
end

function Notes.get(job, name)
  local text = call('HGET', keys.notes, Notes.field(job.id, name))
  spend(0, text and #text)
  return text or nil
end

-- A note without text is its index entry alone. `known` says that the note exists already.
function Notes.set(job, name, text, known)
  local field = Notes.field(job.id, name)
  if not known then
    Index.add(field)
  end
  if text then
    write('HSET', keys.notes, field, text)
    spend(0, #text)
  end
  job.notes = true
  Jobs.save(job)
end

function Notes.remove(id, name)
  local field = Notes.field(id, name)
  Index.remove(field)
  write('HDEL', keys.notes, field)
end

function Notes.list(id, prefix, count, cursor)
  return Index.list(Notes.field(id, prefix), count, cursor)
end

function Notes.result(job)
  return job.result and call('HGET', keys.notes, 'result:' .. job.id) or ''
end

-- Deletes a removed job's notes as far as the budget goes. Returns whether none is left.
function Notes.clear(job)
  while run.budget > 0 do
    local names = Notes.list(job.id, '', 100)
    for _, name in ipairs(names) do
      Notes.remove(job.id, name)
      local dependency = string.match(name, '^edge:in:(.*)$')
      if dependency then
        Index.remove(Notes.field(dependency, 'edge:out:' .. job.id))
      end
    end
    spend(0.25 + #names / 4)
    if #names < 100 then
      return true
    end
  end
  return false
end
