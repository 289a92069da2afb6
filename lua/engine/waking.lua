-- Idle workers block on the wake key, and each member of it ends one's wait.
--
-- 'wake' has one worker look at once. That one may be frozen, closing or at a limit of its own, so there is also
-- a member for each of the others, which has it look a moment later. That look covers the wake-ups that follow
-- within SPAN, which therefore come alone.

Waking.SPAN = 500

local MAX_WORKERS = 1000

function Waking.tellAll()
  local scope = Index.scope('worker', '')
  local workers = redis.call('ZLEXCOUNT', keys.index, '[' .. scope, '(' .. scope .. '\255')
  local members = {}
  for i = 1, math.min(workers, MAX_WORKERS) - 1 do
    members[2 * i - 1], members[2 * i] = '1', string.format('stand-by:%d', i)
  end
  if members[1] then
    redis.call('ZADD', keys.wake, unpack(members))
  end
end
