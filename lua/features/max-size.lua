-- Keeps the unfinished jobs within settings.maxSize. Staged jobs count, so an add of several calls holds its room.
--
-- A bulk is added whole or not at all. One that is only a piece of its caller's add is turned away unseen, as the
-- other pieces might not fit: its client then sends all of it through a gate.

function MaxSize.unfinished()
  local waiting = Wait.size() + queue.backlog + read('ZCARD', keys.delayed) + read('ZCARD', keys.blocked)
  return waiting + queue.active + read('ZLEXCOUNT', keys.index, '[gate:', '(gate;')
end

-- By how many jobs the add of one makes the queue grow. `seen` has the ids of both kinds that earlier ones take.
local function growth(position, taken, seen)
  local id, rule = request.ids[position], request.rules and request.rules[position]
  if taken[id] or seen['job:' .. id] or (rule and Features.standIn(id, rule, taken[id] == false)) then
    return 0
  end
  seen['job:' .. id] = true
  if not (rule and rule.deduplication) then
    return 1
  end
  local shared = rule.deduplication.id
  local place, replaces = Deduplication.placeFor(rule.deduplication)
  replaces = replaces or seen['holder:' .. shared] or seen[place .. ':' .. shared]
  seen[place .. ':' .. shared] = true
  return replaces and 0 or 1
end

-- Every caller's part of the request, in order, as `bulks` has those of more than one job.
local function parts()
  local list, bulks, nextBulk, position = {}, request.bulks or {}, 1, 1
  while position <= #request.ids do
    local part = { position, position }
    if bulks[nextBulk] and bulks[nextBulk][1] == position then
      part, nextBulk = bulks[nextBulk], nextBulk + 1
    end
    list[#list + 1], position = part, part[2] + 1
  end
  return list
end

-- Adds the positions of the jobs that have no room to `waiting`, and lists them in answer.full.
function MaxSize.check(taken, waiting, answer)
  local room, seen, full = settings.maxSize - MaxSize.unfinished(), {}, {}
  for _, part in ipairs(parts()) do
    local from, to, isPiece = part[1], part[2], part[3]
    local needed, seenHere = 0, setmetatable({}, { __index = seen })
    for position = from, (isPiece or waiting[from]) and 0 or to do
      needed = needed + growth(position, taken, seenHere)
    end
    if isPiece or needed > math.max(room, 0) then
      for position = from, to do
        waiting[position], full[#full + 1] = true, position
      end
    else
      room = room - needed
      for name in pairs(seenHere) do
        seen[name] = true
      end
    end
  end
  answer.maxSize, answer.full = settings.maxSize, full[1] and full
end
