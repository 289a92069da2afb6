-- A sliding window of starts: a list of { frees at, count, opened at }.
--
-- Starts close together share an entry that frees with the latest of them, so a window has about 50
-- entries at most and errs only towards fewer starts.

-- How many jobs may start now, and when the next place frees.
function Rate.allowance(window, limit)
  while window[1] and window[1][1] <= now do
    table.remove(window, 1)
  end
  local used = 0
  for _, entry in ipairs(window) do
    used = used + entry[2]
  end
  return limit.max - used, window[1] and window[1][1]
end

function Rate.record(window, limit, count)
  -- A handler starts a little after its claim, and not always equally late: the margin covers that.
  local frees = now + limit.duration + math.ceil(math.min(limit.duration / 40, 100))
  local latest = window[#window]
  if latest and now - latest[3] < limit.duration / 50 then
    latest[1], latest[2] = frees, latest[2] + count
  else
    window[#window + 1] = { frees, count, now }
  end
end
