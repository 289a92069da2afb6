-- The event stream: one entry per script, written only while someone listens.
--
-- Entry ids are "<when the stream began>-<count>", so a reader sees any gap for what it is.

local MAX_BYTES = 8 * 1024 * 1024
local MAX_TEXT = 4096
local ENTRY_OVERHEAD = 64
-- How long the stream goes on after a listener was last heard from: the longest outage it can resume from.
local LIFE = 600000

-- A user's text if it is short enough for an event, and otherwise false.
function Events.excerpt(text)
  return #(text or '') <= MAX_TEXT and (text or '')
end

function Events.listen()
  if not settings.stream then
    redis.call('UNLINK', keys.events)
    -- In microseconds, so that it comes after a stream that has only just gone.
    settings.stream = { began = string.format('%d', micros), count = 0, bytes = 0 }
  end
  settings.stream.expiresAt = now + LIFE
  Timers.set('stream', '', settings.stream.expiresAt)
  return string.format('%s-%d', settings.stream.began, settings.stream.count)
end

function Events.expire()
  if settings.stream and settings.stream.expiresAt <= now then
    settings.stream = nil
    redis.call('UNLINK', keys.events)
  end
end

function Events.publish()
  local stream, text = settings.stream, cjson.encode(run.events)
  stream.count = stream.count + 1
  stream.bytes = stream.bytes + #text + ENTRY_OVERHEAD
  redis.call('XADD', keys.events, string.format('%s-%d', stream.began, stream.count), 'events', text)
  if stream.bytes > MAX_BYTES then
    local length = redis.call('XLEN', keys.events)
    local oldest = redis.call('XRANGE', keys.events, '-', '+', 'COUNT', math.ceil(length / 200))
    for _, entry in ipairs(oldest) do
      stream.bytes = stream.bytes - #entry[2][2] - ENTRY_OVERHEAD
    end
    redis.call('XTRIM', keys.events, 'MAXLEN', length - #oldest)
  end
end
