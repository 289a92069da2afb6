-- The life and the size of the event stream.
--
-- It is trimmed by whole segments of Events.SEGMENT bytes. The entry that ends each is noted, so trimming
-- reads no entry, and is as exact for large ones as for small.

local MAX_BYTES = 8 * 1024 * 1024
-- How long the stream goes on after a listener was last heard from: the longest outage it can resume from.
local LIFE = 600000

-- Keeps the stream going. Returns the id of its last entry.
function Stream.listen()
  if not settings.stream then
    writeNow('UNLINK', keys.events)
    -- In microseconds, so that it comes after a stream that has only just gone.
    settings.stream = { began = string.format('%d', micros), count = 0, bytes = 0 }
  end
  settings.stream.expiresAt = now + LIFE
  Timers.set('stream', '', settings.stream.expiresAt)
  return settings.stream.began .. string.format('-%d', settings.stream.count)
end

function Stream.expire()
  if settings.stream and settings.stream.expiresAt <= now then
    settings.stream = nil
    writeNow('UNLINK', keys.events)
    write('HDEL', keys.meta, 'segments')
  end
end

-- The latest entry has filled `count` segments.
function Stream.endSegments(count)
  local stream = settings.stream
  local noted = cjson.decode(read('HGET', keys.meta, 'segments') or '{}')
  local ends = noted.began == stream.began and noted.ends or {}
  for _ = 1, count do
    ends[#ends + 1] = stream.count
  end
  local lastToGo
  while #ends >= MAX_BYTES / Events.SEGMENT do
    lastToGo = table.remove(ends, 1)
  end
  if lastToGo then
    writeNow('XTRIM', keys.events, 'MAXLEN', string.format('%d', math.max(stream.count - lastToGo, 1)))
  end
  stream.bytes = #ends * Events.SEGMENT + stream.bytes % Events.SEGMENT
  write('HSET', keys.meta, 'segments', cjson.encode({ began = stream.began, ends = ends }))
end
