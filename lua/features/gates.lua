-- A gate makes an add of many calls all or nothing. Its jobs stay staged, where nothing sees them, until
-- one last call opens the gate. If that call does not come in time, they are removed.
--
-- An add to several queues has a gate of one id in each. One queue decides: its gate is the first to exist and
-- the only one that a call or a timer closes. The others follow its letter.
--
-- request.gate is { id, index (of this call), state, life }, and a gate is filling, open or abandoned. In the queue
-- that decides it also has `others`, and in those it has `decider`.

local PAGE = 100
local BETWEEN_DOUBTS = 5000

function Gates.check(gate)
  local doc = Documents.get('gate', gate.id)
  -- A failover can lose a call that had been answered, which the count shows.
  local usable = gate.index == 0
    or (doc and doc.state == 'filling' and doc.calls == (gate.index or doc.calls))
  return not usable and { refused = 'abandoned' }
end

-- A gate closes once.
function Gates.close(id, state)
  local doc = Documents.get('gate', id)
  if not doc or doc.state ~= 'filling' then
    return
  end
  for _, other in ipairs(doc.others or {}) do
    Outbox.post(other, { kind = 'decision', gate = id, state = state })
  end
  Documents.set('gate', id, { state = state, parent = doc.parent })
  Timers.clear('gate', id)
  Chores.add('gate', id)
end

local function abandon(id)
  local decider = Documents.get('gate', id).decider
  if decider then
    Outbox.post(decider, { kind = 'doubt', gate = id })
    Timers.set('gate', id, now + BETWEEN_DOUBTS)
  else
    Gates.close(id, 'abandoned')
  end
end

-- Returns whether the jobs are to stay staged. They need not if they open the gate and none is ahead of them.
function Gates.stage(gate, jobs)
  local doc = Documents.get('gate', gate.id)
    or { state = 'filling', calls = 0, decider = gate.decider, others = gate.others }
  Documents.set('gate', gate.id, doc)
  doc.calls, doc.parent = doc.calls + 1, doc.parent or (request.parent and request.parent.id)
  doc.hasJobs = doc.hasJobs or (jobs[1] and gate.state ~= 'open')
  for _, job in ipairs(doc.hasJobs and jobs or {}) do
    job.gate = gate.id
    Jobs.save(job)
    Index.add(Index.scope('gate', gate.id), Index.entry(0) .. job.id)
  end
  if gate.state == 'filling' then
    Timers.set('gate', gate.id, now + gate.life)
  else
    Gates.close(gate.id, gate.state)
  end
  return doc.hasJobs
end

-- How many calls a gate has had, while it waits for more.
function Gates.progress(id)
  return (Documents.get('gate', id) or {}).calls
end

local function letThrough(job, doc)
  job.gate = nil
  if doc and doc.state == 'open' then
    if settings.stream then
      Events.added(job.id, Records.read(job))
    end
    Life.admit(job, {})
  else
    Life.move(job, 'removed', {})
  end
end

-- As Jobs.find, but also a job whose gate is open and has yet to let it through.
function Gates.find(id)
  local job = Jobs.load(id)
  local doc = job and job.gate and Documents.get('gate', job.gate)
  if doc and doc.state == 'open' then
    letThrough(job, doc)
  end
  return Jobs.find(id)
end

-- Another add needs the id of a staged job. It need not wait out the life of a gate that has gone silent.
function Gates.giveUp(job, stalledAt)
  local id = job.gate
  if stalledAt and stalledAt == Gates.progress(id) then
    abandon(id)
  end
  local doc = Documents.get('gate', id)
  if not doc or doc.state == 'abandoned' then
    letThrough(job, doc)
  end
end

-- Also the timer of a gate that is still filling.
function Gates.chore(id)
  local doc, scope = Documents.get('gate', id), Index.scope('gate', id)
  if doc and doc.state == 'filling' then
    return abandon(id)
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
  if doc and doc.parent and doc.state == 'abandoned' and not Remote.withdraw(doc.parent, id) then
    return false
  end
  Documents.set('gate', id, nil)
  return true
end
