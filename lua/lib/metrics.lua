-- Counts and times per job name. The current minute is in the name's record and earlier ones in a second,
-- so that a batch rewrites only a few numbers.

local MAX_NAMES = 100
local MINUTES = 60

local function open(name)
  local metric = Docs.get('metric', name)
  if not metric and (queue.names or 0) >= MAX_NAMES then
    name = '(other)'
    metric = Docs.get('metric', name)
  end
  if not metric then
    queue.names = (queue.names or 0) + 1
    Index.add(Index.scope('metric', '') .. name)
    metric = {}
  end
  local minute = math.floor(now / 60000)
  if metric.current and metric.current.minute ~= minute then
    local past = Docs.get('minutes', name) or {}
    past[#past + 1] = metric.current
    if #past > MINUTES then
      table.remove(past, 1)
    end
    Docs.set('minutes', name, past)
    metric.current = nil
  end
  metric.current = metric.current or { minute = minute }
  return Docs.set('metric', name, metric)
end

-- `ran` and `waited` are sums over the `count` attempts, and are absent when no attempt was made.
function Metrics.count(name, outcome, count, ran, waited)
  local metric = open(name)
  metric[outcome] = (metric[outcome] or 0) + count
  metric.current[outcome] = (metric.current[outcome] or 0) + count
  if ran then
    metric.runs = (metric.runs or 0) + count
    metric.ran = (metric.ran or 0) + ran
    metric.waited = (metric.waited or 0) + math.floor(waited)
  end
end
