-- A gate makes an add of many calls all or nothing. Its jobs stay staged, where nothing sees them, until
-- one last call opens the gate. If that call does not come in time, they are removed.
--
-- request.gate is { id, index (of this call), state, life }, and a gate is filling, open or abandoned.

local PAGE = 100

function Gates.check(gate)
  local doc = Documents.get('gate', gate.id)
  -- A failover can lose a call that had been answered, which the count shows.
  local usable = gate.index == 0
    or (doc and doc.state == 'filling' and doc.calls == (gate.index or doc.calls))
  return not usable and { refused = 'abandoned' }
end

local function close(id, state)
  Documents.set('gate', id, { state = state })
  Timers.clear('gate', id)
  Chores.add('gate', id)
end

function Gates.stage(gate, jobs)
  for _, job in ipairs(jobs) do
    job.gate = gate.id
    Jobs.save(job)
    Index.add(Index.scope('gate', gate.id), Index.entry(0) .. job.id)
  end
  if gate.state == 'filling' then
    Documents.set('gate', gate.id, { state = gate.state, calls = gate.index + 1 })
    Timers.set('gate', gate.id, now + gate.life)
  else
    close(gate.id, gate.state)
  end
end

-- How many calls a gate has had, while it waits for more.
function Gates.progress(id)
  return (Documents.get('gate', id) or {}).calls
end

local function letThrough(job, doc)
  job.gate = nil
  if doc and doc.state == 'open' then
    Life.admit(job, {})
  else
    Life.move(job, 'removed', {})
  end
end

-- Another add needs the id of a staged job. It need not wait out the life of a gate that has gone silent.
function Gates.giveUp(job, stalledAt)
  local id = job.gate
  if stalledAt and stalledAt == Gates.progress(id) then
    close(id, 'abandoned')
  end
  local doc = Documents.get('gate', id)
  if not doc or doc.state == 'abandoned' then
    letThrough(job, doc)
  end
end

function Gates.chore(id)
  local doc, scope = Documents.get('gate', id), Index.scope('gate', id)
  if doc and doc.state == 'filling' then
    doc = Documents.set('gate', id, { state = 'abandoned' })
  end
  local entries = Index.list(scope, PAGE)
  for i, entry in ipairs(entries) do
    Index.remove(scope, entry)
    local job = Jobs.load(Index.id(entry))
    if job and job.gate == id and job.state == 'staged' then
      letThrough(job, doc)
    end
    if i == PAGE or (entries[i + 1] and not hasBudget()) then
      return false
    end
  end
  Documents.set('gate', id, nil)
  return true
end
