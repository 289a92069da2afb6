-- Reads a range of a sorted set WITHSCORES. Redis gives a script the scores as texts and Dragonfly as numbers,
-- whose length `read` cannot take.

function Scores.read(command, key, ...)
  if buffers[key] then
    flush(key)
  end
  local reply, bytes = redis.call(command, key, ...), 512
  for i = 1, #reply, 2 do
    bytes = bytes + #reply[i] + 80
  end
  budget = budget - bytes / 2048
  return reply
end
