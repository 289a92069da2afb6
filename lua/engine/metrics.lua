-- Running totals per job name. When a name is first counted in a new minute, its totals so far are put
-- aside, so the counts of a minute are the difference between two totals.

local MAX_NAMES = 100
-- An hour, and the totals that it starts from.
local SNAPSHOTS = 61
local PACKED = '<dddddddd'

local opened = {}

-- The totals of a name, and whether it has any.
function Metrics.read(name)
  local packed = read('HGET', keys.meta, 'metric:' .. name)
  local t =
    { minute = 0, completed = 0, runs = 0, ran = 0, waited = 0, failed = 0, retried = 0, cancelled = 0 }
  if packed then
    t.minute, t.completed, t.runs, t.ran, t.waited, t.failed, t.retried, t.cancelled =
      struct.unpack(PACKED, packed)
  end
  return t, packed ~= false
end

local function open(name)
  local minute = math.floor(now / 60000)
  local totals, known = Metrics.read(name)
  if not known and queue.names >= MAX_NAMES and name ~= '(other)' then
    return opened['(other)'] or open('(other)')
  elseif not known then
    queue.names = queue.names + 1
    Index.add(Index.scope('metric', '') .. name)
  elseif totals.minute < minute then
    local past = Documents.get('minutes', name) or {}
    past[#past + 1] = { totals.minute, totals.completed, totals.failed, totals.retried, totals.cancelled }
    if #past > SNAPSHOTS then
      table.remove(past, 1)
    end
    Documents.set('minutes', name, past)
  end
  totals.minute, opened[name] = minute, totals
  return totals
end

-- `ran` and `waited` are sums over the `count` attempts, and are absent when no attempt was made.
function Metrics.count(name, outcome, count, ran, waited)
  local totals = opened[name] or open(name)
  totals[outcome] = totals[outcome] + count
  if ran then
    totals.runs, totals.ran = totals.runs + count, totals.ran + ran
    totals.waited = totals.waited + math.floor(waited)
  end
end

run.flushes[#run.flushes + 1] = function()
  for name, t in pairs(opened) do
    local packed =
      struct.pack(PACKED, t.minute, t.completed, t.runs, t.ran, t.waited, t.failed, t.retried, t.cancelled)
    write('HSET', keys.meta, 'metric:' .. name, packed)
  end
end
