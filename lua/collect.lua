-- Drops the parcels that a queue has read, and gives the next ones for it. Running it twice changes nothing more.
--
-- Request: { to, received, cursor, count, durable }: `received` is the number of the last letter that it has read,
--          and `cursor` a parcel to go on after. With `durable`, the client waits for replicas before it delivers.
-- Answer:  { names, last, shift }, as engine/outbox.lua has them.
-- Texts:   the parcels of `names`, as far as the budget goes.

local to = request.to
if request.received and storedVersion then
  -- A removal comes first, so that this runs at maxmemory.
  redis.call('HDEL', keys.meta, '')
  Outbox.acknowledge(to, tonumber(request.received))
  Call.commit()
  buffers = {}
end

local doc = Documents.get('outbox', to) or {}
local reply, names = { now, '' }, {}
for i, name in ipairs(request.count > 0 and Outbox.list(to, request.count, request.cursor) or {}) do
  names[i], reply[i + 2] = name, Outbox.read(to, name) or '[]'
  -- A letter costs its receiver many times what it costs to read here.
  budget = budget - #reply[i + 2] / 256
  if not hasBudget() then
    break
  end
end
if request.durable and names[1] then
  -- A WAIT vouches for what came before its connection's last write.
  redis.call('HDEL', keys.meta, 'version')
  redis.call('HSET', keys.meta, 'version', storedVersion)
end
reply[2] = cjson.encode({ names = names, last = doc.last, shift = doc.shift })
return reply
