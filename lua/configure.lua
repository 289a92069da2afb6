-- Changes the limits of the queue or, with request.group, of one group.
--
-- Request: { group, paused, concurrency, rateLimit, hold }. false lifts a limit; `hold` is a duration in
--          which nothing starts, and never shortens an earlier one.

local function assign(target, field, value)
  if value ~= nil then
    target[field] = value or nil
  end
end

local function configure()
  local target = request.group and Groups.touch(request.group) or settings
  assign(target, request.group and 'setConcurrency' or 'concurrency', request.concurrency)
  assign(target, request.group and 'setRateLimit' or 'rateLimit', request.rateLimit)
  assign(target, 'heldUntil', request.hold and math.max(target.heldUntil or 0, now + request.hold))
  if request.paused ~= nil and request.paused ~= (settings.paused or false) then
    settings.paused = request.paused or nil
    emit(request.paused and 'paused' or 'resumed', '')
  end
  -- The line may hold jobs of the group that no claim would otherwise look at twice.
  settings.recheck = settings.recheck or (request.group and queue.tail > queue.head) or nil
  run.wake = true
  return {}
end

return (Call.once(configure))
