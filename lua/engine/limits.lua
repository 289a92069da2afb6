-- The limits on a whole queue: a pause, a hold, its concurrency, its rate limit and a worker's limiter.

local function rateLimits()
  local limits = { queue = settings.rateLimit }
  if request.limiter then
    limits[string.format('%d', request.limiter.duration)] = request.limiter
  end
  return limits
end

-- How many jobs may start now; if time will change that, when; and whether one could start but for the limiter.
function Limits.room()
  if settings.paused then
    return 0
  elseif settings.heldUntil and settings.heldUntil > now then
    return 0, settings.heldUntil
  end
  if settings.heldUntil then
    settings.heldUntil = nil
  end
  local room, reopens = settings.concurrency and settings.concurrency - queue.active or NEVER, nil
  if not (settings.rateLimit or request.limiter) then
    return room
  end
  local othersHaveRoom = room > 0
  for name, limit in pairs(rateLimits()) do
    local allowed, frees = Rate.allowance(Documents.get('window', name) or {}, limit)
    room = math.min(room, allowed)
    if allowed <= 0 then
      reopens = math.max(reopens or 0, frees)
      othersHaveRoom = othersHaveRoom and limit == request.limiter
    end
  end
  return room, reopens, othersHaveRoom
end

function Limits.recordStarts(count)
  if not (settings.rateLimit or request.limiter) then
    return
  end
  -- For those who ask how long it holds jobs back.
  settings.limiter = request.limiter or settings.limiter
  for name, limit in pairs(rateLimits()) do
    Rate.record(Documents.set('window', name, Documents.get('window', name) or {}), limit, count)
  end
end

-- Whether rateLimit() holds the job back.
function Limits.holds(job)
  return (settings.heldUntil or 0) > now or Features.isHeld(job)
end
