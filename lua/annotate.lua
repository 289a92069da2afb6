-- Stores progress, log lines, new data and steps, in order. ARGV[2] on are their texts. An accusation says that
-- the job is to be blamed if this run stalls, or with an empty text that it no longer is. An alias is a token
-- for the job's lock. `clear` removes log lines, all but as many as its text says.
--
-- Request: { items = { { kind, ids, lock, step, resolved } } }, each about jobs that get the same kind of note.
-- Answer:  { refusals = { { place of the text, 'missing' or 'lock', state } } }, where 'lock' says that a lock
--          was given and the job is no longer under it.

local MAX_LOGS = 1000

local function removeLog(id, number)
  Notes.remove(id, string.format('log:%012d', number))
end

local function clearLogs(job, keep)
  local logs = job.logs or 0
  for number = math.max(job.cleared or 0, logs - MAX_LOGS) + 1, logs - keep do
    removeLog(job.id, number)
    job.cleared = number
  end
end

-- Makes the job know of a note. Returns the note's name, and whether the job has had it before.
local function expectNote(job, item)
  local kind = item.kind
  if kind == 'progress' then
    local known = job.progress
    job.progress = true
    return kind, known
  elseif kind == 'data' then
    job.updated, job.resolved = true, item.resolved or job.resolved
    return kind
  elseif kind == 'step' then
    job.steps = true
    return item.step
  end
  job.logs = (job.logs or 0) + 1
  return string.format('log:%012d', job.logs)
end

-- `first` is the place of the job's text, or of its bundle's first.
local function store(job, ids, item, first)
  local kind = item.kind
  if kind == 'accusation' then
    job.accused = ARGV[first + 1] ~= '' and job.lock or nil
    return Jobs.save(job)
  elseif kind == 'alias' then
    job.alias = job.lock .. ' ' .. ARGV[first + 1]
    return Jobs.save(job)
  elseif kind == 'clear' then
    clearLogs(job, tonumber(ARGV[first + 1]))
    return Jobs.save(job)
  end
  local name, known = expectNote(job, item)
  for i = 1, #ids do
    local id, text = ids[i], ARGV[first + i]
    if kind == 'step' then
      Notes.putStep(id, name, text)
    else
      Notes.put(id, name, kind == 'log' and nowText .. ' ' .. text or text, known)
    end
    if kind == 'progress' then
      Events.emit(kind, id, text)
    elseif kind == 'data' then
      job.size = math.max(job.size or 0, #text)
      if not item.resolved then
        Events.emit('updated', id)
      end
    elseif kind == 'log' and job.logs > MAX_LOGS then
      removeLog(id, job.logs - MAX_LOGS)
    end
  end
  if not known then
    job.notes = true
    Jobs.save(job)
  end
end

local function annotate()
  local refusals, place = {}, 1
  Jobs.preloadLoners(request.items)
  for _, item in ipairs(request.items) do
    for _, job in ipairs(item.lock and Bundles.load(item.ids) or { Jobs.find(item.ids[1]) or { id = '' } }) do
      local ids = job.ids or { job.id }
      if job.state and job.lock == (item.lock or job.lock) then
        store(job, ids, item, place)
      else
        for i = 1, #ids do
          local state = job.state ~= 'removed' and job.state or nil
          refusals[#refusals + 1] = { place + i - 1, item.lock and 'lock' or 'missing', state }
        end
      end
      place = place + #ids
    end
  end
  return { refusals = refusals[1] and refusals or nil }
end

return (Call.once(annotate))
