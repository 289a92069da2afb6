-- Brings forward jobs that wait for a limiter. Running it twice changes nothing more.
--
-- Request: { items = { { id, delay } } }
-- Answer:  { absent }, the places of those that are not about to run.

local absent = {}
if storedVersion then
  -- A removal comes first, so that this runs at maxmemory.
  redis.call('HDEL', keys.meta, '')
end
local isWorked = not settings.paused and Index.list(Index.scope('worker', ''), 1)[1] ~= nil
-- The last first, as each goes to the front.
for i = #request.items, 1, -1 do
  local job = Jobs.find(request.items[i].id)
  -- One that is to leave the line has to ask again as soon as it can.
  local isComing = job and Suspensions.hasten(job, now + (isWorked and request.items[i].delay or 0))
  if not (isComing and isWorked) then
    absent[#absent + 1] = i
  end
end
if storedVersion then
  if thisCall.chores then
    Chores.run()
  end
  Call.commit()
end
return { now, cjson.encode({ absent = absent }) }
