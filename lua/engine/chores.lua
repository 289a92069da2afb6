-- Work that has no bound. A chore runs in the call that made it, after that call's own work. What the budget
-- does not cover is stored as a timer that is due, for the caller or any worker to take up.

local kinds, ids, first, last, listed = {}, {}, 1, 0, {}

-- A client bounds what it asks of a call, so chores get a share of the budget however much that took.
function Chores.reserveBudget()
  if not run.reserved then
    run.reserved, budget = true, math.max(budget, BUDGET / 2)
  end
end

function Chores.add(kind, id)
  local name = kind .. ':' .. id
  if not listed[name] then
    last = last + 1
    kinds[last], ids[last], listed[name] = kind, id, true
    run.hasChores = true
  end
end

-- Does some of a chore, or acts on a timer. Returns false if there is more to do.
local function perform(kind, id)
  if kind == 'job' then
    return Endings.chore(id)
  elseif kind == 'trim' then
    return Trim.chore(id)
  elseif kind == 'keep' then
    Retention.timer(id)
  elseif kind == 'expiry' then
    Expiry.timer(id)
  elseif kind == 'receipt' then
    Call.expireReceipt(id)
  elseif kind == 'worker' then
    Workers.remove(id)
  elseif kind == 'stream' then
    Stream.expire()
  else
    return Features.perform(kind, id)
  end
end

function Chores.step(kind, id)
  spend(0.1)
  if perform(kind, id) == false then
    Chores.add(kind, id)
  end
end

function Chores.run()
  Chores.reserveBudget()
  while first <= last do
    local kind, id = kinds[first], ids[first]
    first, listed[kind .. ':' .. id] = first + 1, nil
    if hasBudget() then
      Chores.step(kind, id)
    else
      Timers.set(kind, id, now)
      run.unsettled = true
    end
  end
  run.hasChores = false
end
