-- Letters for other queues, which no script can reach. A client collects them and delivers them, in order.
--
-- The letters of one call for one queue make a parcel: a line of JSON, and then the lines of their texts.
-- A letter's number is about the time in microseconds, so numbers go on rising when a queue has been deleted or
-- has lost writes. The receiver keeps the last number that it has read, and so reads each letter once.
--
-- The queue "" is this one. For each receiver there is a document:
--
--   last     the number of its latest letter, as text
--   timed    whether it has a timer, which brings a worker to what the sender's client left
--   shift    what is added to each number, since the receiver has read one from a clock that was ahead
--
-- thisCall.outbox lists the queues that the caller is to deliver to.

local MAX_LETTERS = 200
local MAX_BYTES = 256 * 1024
local MIN_REMINDER = 1000
local MAX_REMINDER = 30000

local parcels, latestFor, announced = {}, {}, {}

local function announce(to)
  if not announced[to] then
    announced[to], thisCall.outbox = true, thisCall.outbox or {}
    table.insert(thisCall.outbox, to)
  end
end

-- Up to two texts of one line each can go with it.
function Outbox.post(to, letter, first, second)
  local parcel = latestFor[to]
  if not parcel or #parcel.letters == MAX_LETTERS or parcel.bytes > MAX_BYTES then
    parcel = { to = to, letters = {}, lines = { '' }, bytes = 0 }
    latestFor[to], parcels[#parcels + 1], thisCall.raises = parcel, parcel, true
    announce(to)
  end
  local lines, bytes = parcel.lines, #(first or '') + #(second or '') + #(letter.reason or '')
  letter.lines = second and 2 or first and 1 or nil
  parcel.letters[#parcel.letters + 1] = letter
  lines[#lines + 1] = first
  lines[#lines + 1] = second
  parcel.bytes = parcel.bytes + bytes
  budget = budget - 0.25 - bytes / 2048
end

-- Stores each parcel under the number of its last letter.
function Outbox.seal()
  for _, parcel in ipairs(parcels) do
    local doc = Documents.set('outbox', parcel.to, Documents.get('outbox', parcel.to) or { last = '0' })
    doc.last = string.format('%017d', math.max(tonumber(doc.last), micros) + #parcel.letters)
    parcel.lines[1] = cjson.encode(parcel.letters)
    Texts.put(Index.add(Index.scope('outbox', parcel.to), doc.last), table.concat(parcel.lines, '\n'))
    if not doc.timed then
      doc.timed = true
      Timers.set('outbox', parcel.to, now + MIN_REMINDER)
    end
  end
end

-- The names of the first parcels for a queue, from after `cursor`.
function Outbox.list(to, count, cursor)
  return Index.list(Index.scope('outbox', to), count, cursor)
end

function Outbox.read(to, name)
  return Texts.get(Index.scope('outbox', to) .. name)
end

-- The timer has run out with parcels left. The longer they have lain, the less often they are tried.
function Outbox.remind(to)
  local oldest = Outbox.list(to, 1)[1]
  if oldest then
    local age = math.floor(now - oldest / 1000)
    Timers.set('outbox', to, now + math.min(math.max(age, MIN_REMINDER), MAX_REMINDER))
    announce(to)
  end
end

-- Drops a page of the parcels that the receiver has read, up to the number `received`.
function Outbox.acknowledge(to, received)
  local doc, scope, names =
    Documents.get('outbox', to), Index.scope('outbox', to), Outbox.list(to, MAX_LETTERS)
  if not (doc and names[1]) then
    return
  end
  Documents.set('outbox', to, doc)
  local shift = tonumber(doc.shift or '0')
  if received > math.max(tonumber(doc.last), micros) + shift then
    doc.shift = string.format('%d', received - names[1] + MAX_LETTERS)
    return
  end
  local dropped = 0
  while names[dropped + 1] and names[dropped + 1] + shift <= received do
    dropped = dropped + 1
    Index.remove(scope, names[dropped])
    Texts.put(scope .. names[dropped], false)
  end
  if dropped == #names and dropped < MAX_LETTERS then
    doc.timed = nil
    Timers.clear('outbox', to)
  elseif dropped > 0 then
    Timers.set('outbox', to, now + MIN_REMINDER)
  end
end
