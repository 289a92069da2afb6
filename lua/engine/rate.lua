-- A sliding window of starts: a list of { first start, last start, count }.
--
-- Starts close together share an entry that frees with the last of them, so a window has about 50 entries
-- at most and errs only towards fewer starts. A limit may have its own `margin` and `grain`, an entry's span.

function Rate.frees(entry, limit)
  -- A handler starts a little after its claim, and not always equally late: the margin covers that.
  return entry[2] + limit.duration + (limit.margin or math.ceil(math.min(limit.duration / 40, 100)))
end

-- How many jobs may start now, and when the next place frees.
function Rate.allowance(window, limit)
  while window[1] and Rate.frees(window[1], limit) <= now do
    table.remove(window, 1)
  end
  local used = 0
  for _, entry in ipairs(window) do
    used = used + entry[3]
  end
  return limit.max - used, window[1] and Rate.frees(window[1], limit)
end

function Rate.record(window, limit, count)
  local latest = window[#window]
  if latest and now - latest[1] < (limit.grain or limit.duration / 50) then
    latest[2], latest[3] = now, latest[3] + count
  else
    window[#window + 1] = { now, now, count }
  end
end
