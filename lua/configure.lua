-- Changes the limits of the queue or, with request.group, of one group.
--
-- Request: { group, paused, concurrency, rateLimit, maxSize, hold, forgetsStarts }. false lifts a limit; `hold` is a
--          duration in which nothing starts, and never shortens an earlier one.

local function assign(target, field, value)
  if value ~= nil then
    target[field] = value or nil
  end
end

local function configure()
  local target = request.group and Groups.change(request.group) or settings
  assign(target, request.group and 'setConcurrency' or 'concurrency', request.concurrency)
  assign(target, request.group and 'setRateLimit' or 'rateLimit', request.rateLimit)
  assign(target, 'heldUntil', request.hold and math.max(target.heldUntil or 0, now + request.hold))
  if request.forgetsStarts then
    Documents.set('window', 'queue', nil)
    if settings.limiter then
      Documents.set('window', string.format('%d', settings.limiter.duration), nil)
    end
  end
  assign(settings, 'maxSize', request.maxSize)
  thisCall.raises = request.maxSize or (request.group and request.paused)
  if request.group then
    assign(target, 'paused', request.paused)
  elseif request.paused ~= nil and request.paused ~= (settings.paused or false) then
    settings.paused = request.paused or nil
    Events.emit(request.paused and 'paused' or 'resumed', '')
  end
  if request.group then
    Legacy.groupLimitsChanged()
  end
  thisCall.wake = true
  return {}
end

return (Call.once(configure))
