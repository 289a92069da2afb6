-- What has been granted under each of request.limits, { count, max, duration, margin, grain }, and when there is room
-- for more.
-- A demand is { cost, calls }, of which each limit looks at the one that it counts.

local heldUntil = math.max(state.heldUntil, tonumber(redis.call('HGET', KEYS[4], 'heldUntil') or '0'))

local free = {}

local function windowOf(limit)
  local name = limit.count .. string.format(':%d', limit.duration)
  state.windows[name] = state.windows[name] or {}
  return state.windows[name]
end

for i, limit in ipairs(request.limits) do
  free[i] = Rate.allowance(windowOf(limit), limit)
end

-- Whether `cost` can be granted now, with room left for the demand `kept`.
function Windows.fits(cost, kept)
  for i, limit in ipairs(request.limits) do
    -- A process with higher limits may have let a greater cost into the line.
    local own = limit.count == 'cost' and math.min(cost, limit.max) or 1
    if own + (kept and kept[limit.count] or 0) > free[i] + 1e-9 then
      return false
    end
  end
  return heldUntil <= now
end

-- The same at a later time, if nothing else is granted until then.
function Windows.willFit(cost, kept, time)
  for i, limit in ipairs(request.limits) do
    local room = free[i] - kept[limit.count] - (limit.count == 'cost' and math.min(cost, limit.max) or 1)
    for _, entry in ipairs(windowOf(limit)) do
      if room >= 0 or Rate.frees(entry, limit) > time then
        break
      end
      room = room + entry[3]
    end
    if room < -1e-9 then
      return false
    end
  end
  return true
end

-- Whether there is room for one call, and for this share of the lowest limit on costs.
function Windows.hasFree(share)
  local lowest = NEVER
  for _, limit in ipairs(request.limits) do
    lowest = math.min(lowest, limit.count == 'cost' and limit.max or NEVER)
  end
  return Windows.fits(lowest * share, state.called)
end

function Windows.record(cost, calls)
  for i, limit in ipairs(request.limits) do
    local amount, window = limit.count == 'cost' and cost or calls, windowOf(limit)
    if amount > 0 then
      Rate.record(window, limit, amount)
      free[i] = free[i] - amount
      state.usedUntil = math.max(state.usedUntil, Rate.frees(window[#window], limit))
    end
  end
end

-- The entry of the grants made at `time`, if they still count.
local function entryAt(limit, time)
  local window = windowOf(limit)
  for i = #window, 1, -1 do
    if window[i][1] <= time then
      return time <= window[i][2] and window[i] or nil
    end
  end
end

-- Gives back a part of what was granted at `time`.
function Windows.refund(cost, time)
  for i, limit in ipairs(request.limits) do
    local entry = limit.count == 'cost' and entryAt(limit, time)
    if entry then
      local amount = math.min(cost, entry[3])
      entry[3], free[i] = entry[3] - amount, free[i] + amount
    end
  end
end

-- What was granted at `time` reached its callers late, and so counts from now.
function Windows.postpone(time)
  for _, limit in ipairs(request.limits) do
    local entry = entryAt(limit, time)
    if entry then
      entry[2] = now
      state.usedUntil = math.max(state.usedUntil, Rate.frees(entry, limit))
    end
  end
end

-- When a limit will have had room for `amount` in all, if that is taken as it comes, in pieces of `piece`.
local function timeFor(i, amount, piece)
  local limit = request.limits[i]
  local start = math.max(now, heldUntil)
  local period = Rate.frees({ 0, 0 }, limit)
  local perPeriod = piece > 0 and math.max(math.floor(limit.max / piece), 1) * piece or limit.max
  local periods = math.max(math.ceil((amount - limit.max) / perPeriod), 0)
  local lacking, time = amount - periods * perPeriod - free[i], start
  for _, entry in ipairs(windowOf(limit)) do
    if lacking <= 1e-9 then
      break
    end
    lacking, time = lacking - entry[3], math.max(time, Rate.frees(entry, limit))
  end
  return time + periods * period
end

-- When `cost` can be granted, after those who have been called and `ahead` others of the line. It is exact for the
-- first in line, unless costs are given back; the others count as if each had the mean cost.
function Windows.timeFor(cost, ahead)
  local meanCost, time = ahead > 0 and state.lined.cost / state.lined.calls or cost, now
  for i, limit in ipairs(request.limits) do
    local own, piece = 1, 1
    if limit.count == 'cost' then
      own, piece = math.min(cost, limit.max), math.min(meanCost, limit.max)
    end
    time = math.max(time, timeFor(i, state.called[limit.count] + ahead * piece + own, piece))
  end
  return time
end
