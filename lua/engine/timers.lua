-- Work to do at a time, by whichever client comes by: "<kind>:<id>" in the timers key.
--
-- moonq 0.1 drops a due timer of a kind that it does not know. So newer kinds are scored LATER than their
-- time, which for it is never.

local LATER = 2 ^ 50
local NEWER = { keep = true, trim = true }
local PAGE = 250

function Timers.set(kind, id, time)
  write('ZADD', keys.timers, string.format('%d', NEWER[kind] and time + LATER or time), kind .. ':' .. id)
  expect(time)
end

function Timers.clear(kind, id)
  write('ZREM', keys.timers, kind .. ':' .. id)
end

-- The names and times of up to `count` timers that are due by `time`, the oldest first.
local function earliest(time, count)
  local timers = {}
  for _, shift in ipairs({ 0, LATER }) do
    local from, to = string.format('%d', shift), string.format('%d', shift + time)
    local found = Scores.read('ZRANGEBYSCORE', keys.timers, from, to, 'WITHSCORES', 'LIMIT', '0', count)
    for i = 1, #found, 2 do
      timers[#timers + 1] = { name = found[i], time = found[i + 1] - shift, place = #timers }
    end
  end
  table.sort(timers, function(a, b)
    return a.time < b.time or (a.time == b.time and a.place < b.place)
  end)
  return timers
end

function Timers.first()
  local timer = earliest(LATER - 1, 1)[1]
  return timer and timer.time or NEVER
end

-- Returns false if there is more to do.
function Timers.act(kind, id)
  if kind == 'keep' then
    Retention.timer(id)
  elseif kind == 'expiry' then
    Expiry.timer(id)
  elseif kind == 'receipt' then
    Receipts.expire(id)
  elseif kind == 'worker' then
    Workers.remove(id)
  elseif kind == 'stream' then
    Stream.expire()
  elseif kind == 'outbox' then
    Outbox.remind(id)
  else
    return Features.perform(kind, id)
  end
end

function Timers.runDue()
  Chores.reserveBudget()
  local timers = earliest(now, PAGE)
  for i, timer in ipairs(timers) do
    write('ZREM', keys.timers, timer.name)
    Chores.step(string.match(timer.name, '^([^:]*):?(.*)$'))
    if i == PAGE or (timers[i + 1] and not hasBudget()) then
      thisCall.unsettled = true
      return
    end
  end
end
