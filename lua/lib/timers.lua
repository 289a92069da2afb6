-- Work to do later, by whichever client comes by. A timer has a time; a chore is due at once, and runs
-- in the script that made it unless the budget runs out.

local chores, first, last, listed = {}, 1, 0, {}

function Timers.set(kind, id, time)
  write('ZADD', keys.timers, time, kind .. ':' .. id)
  expect(time)
end

function Timers.clear(kind, id)
  write('ZREM', keys.timers, kind .. ':' .. id)
end

function Timers.chore(kind, id)
  local name = kind .. ':' .. id
  if not listed[name] then
    last = last + 1
    chores[last], listed[name] = name, true
  end
end

-- Returns false if there is more to do.
local function perform(kind, id)
  if kind == 'job' then
    return Life.chore(id)
  elseif kind == 'gate' then
    return Gates.chore(id)
  elseif kind == 'group' then
    Groups.admit(id)
  elseif kind == 'expiry' then
    local job = Jobs.find(id)
    if job and job.expiresAt then
      Life.leave(job)
      Life.expire(job)
    end
  elseif kind == 'receipt' then
    Call.expireReceipt(id)
  elseif kind == 'mail' then
    Mail.discard(id)
  elseif kind == 'worker' then
    Workers.remove(id)
  elseif kind == 'deduplication' then
    Deduplication.expire(id)
  elseif kind == 'stream' then
    Events.expire()
  end
end

local function step(name)
  spend(0.5)
  local kind, id = string.match(name, '^(%a+):(.*)$')
  if perform(kind, id) == false then
    Timers.chore(kind, id)
  end
end

function Timers.runChores()
  while first <= last do
    local name = chores[first]
    first, listed[name] = first + 1, nil
    if run.budget > 0 then
      step(name)
    else
      write('ZADD', keys.timers, now, name)
      expect(now)
      run.unsettled = true
    end
  end
end

function Timers.runDue()
  local names = call('ZRANGEBYSCORE', keys.timers, '-inf', now, 'LIMIT', '0', '250')
  for _, name in ipairs(names) do
    if run.budget <= 0 then
      run.unsettled = true
      return
    end
    write('ZREM', keys.timers, name)
    step(name)
  end
  run.unsettled = run.unsettled or #names == 250 or nil
end
