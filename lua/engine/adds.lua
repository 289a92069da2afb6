-- Adds the jobs of a request.
--
--   request.ids     their ids; ARGV[2] on are their records
--   request.rules   the fields that each job starts with, or false for a plain one
--   request.custom  the positions of the ids that a user chose, which may exist already
--
-- Every record is written before any job is admitted, so a host that refuses the records leaves nothing.

local ids, rules = request.ids or {}, request.rules or {}

local function stage(id, job, text, position)
  if job then
    job.id, job.state = id, 'staged'
    job.due = job.due or (job.delay and now + job.delay)
    job.expiresAt = job.expiresAt or (job.expiresIn and now + job.expiresIn)
    job.delay, job.expiresIn = nil, nil
    Features.stage(job)
  else
    job = { id = id, plain = true, state = 'staged', position = nil }
  end
  if job.size then
    -- Stamping would copy the record.
    job.addedAt = now
  else
    text = string.format('%d %d ', now, position) .. text
  end
  Jobs.create(job, text)
  return job
end

-- Stages every job that is new, and notes the others in the answer.
local function stageAll(taken, waiting, answer)
  local staged = {}
  for position = 1, #ids do
    local id, rule, custom = ids[position], rules[position], taken[position] ~= nil
    if waiting and waiting[position] then
      answer.skipped = answer.skipped or {}
      table.insert(answer.skipped, position)
    else
      local exists = custom and (taken[position] or Jobs.changed[id])
      local standIn = exists and id or (rule and Features.standIn(id, rule, custom))
      if standIn then
        answer.duplicates = answer.duplicates or {}
        table.insert(answer.duplicates, { position, standIn })
      else
        staged[#staged + 1] = stage(id, rule, ARGV[position + 1], queue.tail + #staged)
      end
    end
  end
  return staged
end

local function admitAll(staged)
  local how, tail = {}, queue.tail
  for i = 1, #staged do
    local job = staged[i]
    if job.state == 'staged' then
      Life.admit(job, how)
    end
    if job.plain and job.position == tail + i - 1 then
      -- Its stamp says all there is to say.
      Jobs.changed[job.id] = false
    end
  end
end

-- Returns the answer.
function Adds.run()
  -- By position, for the ids that a user chose.
  local taken, anyTaken = {}, false
  for i = 1, request.custom and #request.custom or 0 do
    local position = request.custom[i]
    taken[position] = read('HEXISTS', keys.jobs, ids[position]) == 1
    anyTaken = anyTaken or taken[position]
  end
  local refusal, waiting
  if anyTaken or request.rules then
    refusal, waiting = Busy.check(taken)
  end
  refusal = refusal or (request.linked and Features.checkAdd())
  if refusal then
    return refusal
  end
  local answer = { addedAt = now }
  local staged = stageAll(taken, waiting, answer)
  local staysStaged = (answer.duplicates or request.linked) and Features.link(staged, answer.duplicates or {})
  if not staysStaged then
    admitAll(staged)
  end
  return answer
end
