-- A gate makes an add of many calls all or nothing. Its jobs are staged, where nothing sees them, until
-- one last call opens the gate. If that call does not come in time, they are removed.

function Gates.usable(gate)
  local doc = Docs.get('gate', gate.id)
  -- A failover can lose a call that had been answered, which the count shows.
  return gate.index == 0 or (doc and doc.state == 'filling' and doc.calls == (gate.index or doc.calls))
end

function Gates.stage(gate, job)
  job.gate = gate.id
  Index.add(Index.scope('gate', gate.id) .. Index.entry(0) .. job.id)
end

function Gates.advance(gate)
  Docs.set('gate', gate.id, { state = gate.state, calls = gate.index and gate.index + 1 })
  if gate.state == 'filling' then
    Timers.set('gate', gate.id, now + gate.life)
  else
    Timers.clear('gate', gate.id)
    Timers.chore('gate', gate.id)
  end
end

function Gates.chore(id)
  local doc, scope = Docs.get('gate', id), Index.scope('gate', id)
  if doc and doc.state == 'filling' then
    doc = Docs.set('gate', id, { state = 'abandoned' })
  end
  local entries = Index.list(scope, 100)
  for _, entry in ipairs(entries) do
    Index.remove(scope .. entry)
    local job = Jobs.load(Index.id(entry))
    if job and job.gate == id then
      job.gate = nil
      Jobs.save(job)
      if doc and doc.state == 'open' then
        Adds.enroll(job)
      else
        Life.remove(job)
      end
    end
  end
  spend(#entries)
  if #entries < 100 then
    Docs.set('gate', id, nil)
  end
  return #entries < 100
end
