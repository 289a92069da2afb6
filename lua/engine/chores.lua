-- Work that has no bound. A chore runs in the call that made it, after that call's own work. What the budget
-- does not cover is stored as a timer that is due, for the caller or any worker to take up.
--
-- thisCall.chores lists them in order, a kind and then an id, and has "<kind>:<id>" set for each that is to come.

-- A client bounds what it asks of a call, so chores get a share of the budget however much that took.
function Chores.reserveBudget()
  if not thisCall.reserved and budget < reserve then
    budget = reserve
  end
  thisCall.reserved = true
end

function Chores.add(kind, id)
  local chores, name = thisCall.chores, kind .. ':' .. id
  if not chores then
    thisCall.chores = { kind, id, name = nil }
  elseif not chores[name] then
    chores[#chores + 1] = kind
    chores[#chores + 1] = id
  end
  thisCall.chores[name] = true
end

-- Does some of a chore, or acts on a timer, and lists it again if there is more to do.
function Chores.step(kind, id)
  local done
  budget = budget - 0.1
  if kind == 'trim' then
    done = Trim.chore(id)
  elseif kind == 'job' then
    done = Endings.chore(id)
  else
    done = Timers.act(kind, id)
  end
  if done == false then
    Chores.add(kind, id)
  end
end

function Chores.run()
  local chores, at = thisCall.chores, 1
  Chores.reserveBudget()
  while chores[at] do
    local kind, id = chores[at], chores[at + 1]
    at, chores[kind .. ':' .. id] = at + 2, false
    if budget > 0 then
      Chores.step(kind, id)
    else
      Timers.set(kind, id, now)
      thisCall.unsettled = true
    end
  end
  thisCall.chores = nil
end
