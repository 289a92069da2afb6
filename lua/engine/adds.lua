-- Adds the jobs of a request.
--
--   request.ids     their ids; ARGV[2] on are their records
--   request.rules   the fields that each job starts with, or false for a plain one
--   request.custom  the positions of the ids that a user chose, which may exist already
--
-- Every record is written before any job is admitted, so a host that refuses the records leaves nothing.

-- The job starts with the fields of its rule. It is a table of its own, which features can then change.
local function stage(id, job)
  Jobs.stage(id, job)
  if job.delay then
    job.due, job.delay = now + job.delay, nil
  end
  if job.expiresIn then
    job.expiresAt, job.expiresIn = now + job.expiresIn, nil
  end
  if job.size then
    job.addedAt = now
  end
  Features.stage(job)
  return job
end

-- Stages every job that is new, and notes the others in the answer. `taken` is from findTaken, and `waiting` has
-- the positions to leave out. Returns the jobs, and their ids and records in turn.
local function stageAll(taken, waiting, answer)
  local ids, rules = request.ids, request.rules
  local staged, records, count, bundle = {}, {}, 0, nil
  for position = 1, ids and #ids or 0 do
    local id, rule, text = ids[position], rules and rules[position], ARGV[position + 1]
    local exists = taken and taken[id]
    local isFreeOwnId = exists == false
    -- The job that makes this one a duplicate.
    local standIn = exists and id or (rule and Features.standIn(id, rule, isFreeOwnId))
    if waiting and waiting[position] then
      answer.skipped = answer.skipped or {}
      table.insert(answer.skipped, position)
    elseif standIn then
      answer.duplicates = answer.duplicates or {}
      table.insert(answer.duplicates, { position, standIn })
    else
      local stamp = queue.tail + count
      if rule or request.linked then
        staged[#staged + 1], bundle = stage(id, rule or {}), nil
      elseif bundle then
        bundle.ids[#bundle.ids + 1] = id
      else
        bundle = { id = id, ids = { id }, plain = true, state = 'staged', stamp = stamp, position = nil }
        staged[#staged + 1] = bundle
      end
      if isFreeOwnId then
        taken[id] = true
      end
      count = count + 1
      -- A record is stamped with its time and its position, unless it is too large to copy for that.
      records[2 * count - 1] = id
      records[2 * count] = rule and rule.size and text or nowText .. string.format(' %d ', stamp) .. text
    end
  end
  return staged, records
end

-- For each id that a user chose, whether it is taken; and whether any is.
local function findTaken()
  local taken, any = {}, false
  for _, position in ipairs(request.custom) do
    local id = request.ids[position]
    taken[id] = read('HEXISTS', keys.jobs, id) == 1
    any = any or taken[id]
  end
  return taken, any
end

-- Takes ids and records in turn. Texts.flush takes them back if the texts that follow are refused.
function Adds.writeRecords(records)
  if records[1] then
    writeNow('HSET', keys.jobs, unpack(records))
    thisCall.records = records
  end
end

local function admitAll(staged, records)
  if settings.stream then
    for i = 1, #records, 2 do
      Events.added(records[i], records[i + 1])
    end
  end
  local how = {}
  for i = 1, #staged do
    -- A later job of the add may have replaced it.
    if staged[i].state == 'staged' then
      Life.admit(staged[i], how)
    end
  end
end

local function announceDuplicates(duplicates)
  for i = 1, #duplicates do
    local position, standIn = unpack(duplicates[i])
    local id, rule = request.ids[position], request.rules and request.rules[position]
    if standIn == id then
      Events.emit('duplicated', standIn)
    end
    if rule then
      Features.duplicate(id, rule, standIn)
    end
  end
end

-- Returns the answer. An add that `goesOn` with work which the queue has accepted is not bound by its size.
function Adds.run(goesOn)
  local rules = request.rules
  local taken, anyTaken, refusal, waiting
  if request.custom then
    taken, anyTaken = findTaken()
  end
  if anyTaken or rules then
    refusal, waiting = Busy.check(taken or {})
  end
  refusal = refusal or (request.linked and Features.checkAdd())
  if refusal then
    return refusal
  end

  local answer = { addedAt = nowText }
  if settings.maxSize and request.ids and not goesOn then
    waiting = waiting or {}
    Features.checkRoom(taken or {}, waiting, answer)
    if answer.full and #answer.full == #request.ids then
      return { refused = 'full', maxSize = answer.maxSize }
    end
  end
  local staged, records = stageAll(taken, waiting, answer)
  Adds.writeRecords(records)
  local staysStaged = request.linked and Features.link(staged)
  if not staysStaged then
    admitAll(staged, records)
  end
  if answer.duplicates then
    announceDuplicates(answer.duplicates)
  end
  return answer
end
