-- The event stream: one entry per call, with thisCall.events, written only while someone listens.
--
-- Entry ids are "<when the stream began>-<count>", so a reader sees any gap for what it is.

local MAX_TEXT = 4096
local ENTRY_OVERHEAD = 64
Events.SEGMENT = 256 * 1024

function Events.emit(event, id, detail)
  if settings.stream then
    thisCall.events = thisCall.events or {}
    thisCall.events[#thisCall.events + 1] = { event, id, detail }
  end
end

-- Jobs of one name that follow one another share an event, which has the name and their ids.
function Events.added(id, record)
  local name = string.match(record, '^[%d ]*%["([^"\\]*)"') or Records.parseHeader(record)
  local last = thisCall.events and thisCall.events[#thisCall.events]
  if last and last[1] == 'added' and last[2] == name then
    last[3][#last[3] + 1] = id
  else
    Events.emit('added', name, { id })
  end
end

function Events.moved(job, ids, state, from, how)
  -- A job whose add was abandoned never existed, and one that is imported finished has been told of.
  if (state == 'removed' and from == 'staged') or (how.restored and FINISHED[state]) then
    return
  end
  thisCall.events = thisCall.events or {}
  local events = thisCall.events
  local event, detail, count = state == 'wait' and 'waiting' or state, job.due, #events
  if state == 'failed' or state == 'cancelled' then
    detail = { reason = job.reason, final = true, exhaustedAfter = how.exhausted and job.attempts }
  elseif state == 'wait' or state == 'removed' then
    detail = from ~= 'staged' and (from == 'wait' and job.priority and 'prioritized' or from) or nil
  end
  for i = 1, #ids do
    if state == 'completed' then
      local result = job.result and Texts.get('result:' .. ids[i]) or ''
      detail = #result <= MAX_TEXT and result
    end
    events[count + i] = { event, ids[i], detail }
  end
end

function Events.flush()
  local stream = settings.stream
  if not stream then
    return
  end
  local text, before = cjson.encode(thisCall.events), stream.bytes
  stream.count, stream.bytes = stream.count + 1, before + #text + ENTRY_OVERHEAD
  writeNow('XADD', keys.events, stream.began .. string.format('-%d', stream.count), 'events', text)
  local filled = math.floor(stream.bytes / Events.SEGMENT) - math.floor(before / Events.SEGMENT)
  if filled > 0 then
    Stream.endSegments(filled)
  end
end
