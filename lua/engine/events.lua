-- The event stream: one entry per call, written only while someone listens.
--
-- Entry ids are "<when the stream began>-<count>", so a reader sees any gap for what it is.

local MAX_TEXT = 4096
local ENTRY_OVERHEAD = 64
Events.SEGMENT = 256 * 1024

local events = {}

function Events.emit(event, id, detail)
  if settings.stream then
    events[#events + 1] = { event, id, detail }
  end
end

function Events.moved(job, state, from, how)
  if state == 'wait' then
    events[#events + 1] = { 'waiting', job.id }
  elseif not FINISHED[state] then
    -- A job whose add was abandoned never existed.
    if state ~= 'removed' or from ~= 'staged' then
      events[#events + 1] = { state, job.id, job.due }
    end
  elseif how.restored then
    return
  elseif state == 'completed' then
    local result = job.result and Texts.get('result:' .. job.id) or ''
    events[#events + 1] = { state, job.id, #result <= MAX_TEXT and result }
  else
    events[#events + 1] = { state, job.id, { reason = job.reason, final = true } }
  end
end

run.flushes[#run.flushes + 1] = function()
  local stream = settings.stream
  if not (stream and events[1]) then
    return
  end
  local text, before = cjson.encode(events), stream.bytes
  stream.count, stream.bytes = stream.count + 1, before + #text + ENTRY_OVERHEAD
  writeNow('XADD', keys.events, stream.began .. string.format('-%d', stream.count), 'events', text)
  local filled = math.floor(stream.bytes / Events.SEGMENT) - math.floor(before / Events.SEGMENT)
  if filled > 0 then
    Stream.endSegments(filled)
  end
end
