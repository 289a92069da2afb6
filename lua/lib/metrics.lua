-- Running totals per job name. When a name is first counted in a new minute, its totals so far are put
-- aside, so the counts of a minute are the difference between two totals.

local MAX_NAMES = 100
-- An hour, and the totals that it starts from.
local SNAPSHOTS = 61

function Metrics.read(name)
  local packed, totals = call('HGET', keys.meta, 'metric:' .. name), {}
  if packed then
    totals.minute, totals.completed, totals.runs, totals.ran, totals.waited, totals.failed, totals.retried, totals.cancelled =
      struct.unpack(METRIC, packed)
    return totals
  end
end

local function open(name)
  local totals, minute = Metrics.read(name), math.floor(now / 60000)
  if not totals and queue.names >= MAX_NAMES and name ~= '(other)' then
    return open('(other)')
  elseif not totals then
    queue.names = queue.names + 1
    Index.add(Index.scope('metric', '') .. name)
    totals = { completed = 0, runs = 0, ran = 0, waited = 0, failed = 0, retried = 0, cancelled = 0 }
  elseif totals.minute < minute then
    local past = Docs.get('minutes', name) or {}
    past[#past + 1] = { totals.minute, totals.completed, totals.failed, totals.retried, totals.cancelled }
    if #past > SNAPSHOTS then
      table.remove(past, 1)
    end
    Docs.set('minutes', name, past)
  end
  totals.minute = minute
  return name, totals
end

-- `ran` and `waited` are sums over the `count` attempts, and are absent when no attempt was made.
function Metrics.count(jobName, outcome, count, ran, waited)
  local name, t = open(jobName)
  t[outcome] = t[outcome] + count
  if ran then
    t.runs, t.ran, t.waited = t.runs + count, t.ran + ran, t.waited + math.floor(waited)
  end
  local packed =
    struct.pack(METRIC, t.minute, t.completed, t.runs, t.ran, t.waited, t.failed, t.retried, t.cancelled)
  write('HSET', keys.meta, 'metric:' .. name, packed)
end
