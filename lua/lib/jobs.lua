-- Loads and saves jobs.
--
-- A job is its record, written once, and its status, which lib/status.lua encodes. A small record starts
-- with "<addedAt> <position> ", the position being that in the line of a job that has no status at all.

local changed = {}

Jobs.FINISHED = { completed = true, failed = true, cancelled = true }

local function expand(id, status)
  if status then
    return Status.decode(status)
  end
  local record = call('HGET', keys.jobs, id)
  return record and { state = 'wait', position = tonumber(string.match(record, '^%d+ (%d+) ')) }
end

-- The job, or nil. Pass `status` (false for none) when it has been read already.
function Jobs.load(id, status)
  local job = run.jobs[id]
  if job == nil then
    if status == nil then
      status = call('HGET', keys.statuses, id)
    end
    job = expand(id, status)
    run.jobs[id] = job
    if job then
      job.id = id
    end
  end
  return job or nil
end

function Jobs.loadAll(ids)
  local statuses = ids[1] and call('HMGET', keys.statuses, unpack(ids))
  local jobs = {}
  for i, id in ipairs(ids) do
    jobs[i] = Jobs.load(id, statuses[i]) or false
  end
  return jobs
end

-- The job as users see it: one that is still being added, or already being removed, does not exist.
function Jobs.find(id)
  local job = Jobs.load(id)
  if job and job.state ~= 'staged' and job.state ~= 'removed' then
    return job
  end
end

-- A bare lock says nothing of the job's priority, which it needs again once it has a status of its own.
local function complete(job)
  local _, options = Jobs.header(job)
  job.bare, job.priority = nil, options.priority ~= 0 and options.priority or nil
end

function Jobs.save(job)
  if job.bare then
    complete(job)
  end
  changed[job.id] = true
end

function Jobs.create(id, job, record)
  job.id = id
  run.jobs[id] = job
  write('HSET', keys.jobs, id, record)
  Jobs.save(job)
  return job
end

function Jobs.erase(job)
  run.jobs[job.id] = false
  write('HDEL', keys.jobs, job.id)
  write('HDEL', keys.statuses, job.id)
  if job.result then
    write('HDEL', keys.notes, 'result:' .. job.id)
  end
end

function Jobs.flush()
  for id in pairs(changed) do
    if run.jobs[id] then
      write('HSET', keys.statuses, id, Status.encode(run.jobs[id]))
    end
  end
end

function Jobs.record(job)
  local record = call('HGET', keys.jobs, job.id) or ''
  spend(0, #record)
  return record
end

function Jobs.addedAt(job)
  return job.addedAt or tonumber(string.match(Jobs.record(job), '^%d+')) or 0
end

-- The name and options at the head of the record, for the rare transition that no worker reports.
function Jobs.header(job)
  local ok, header = pcall(cjson.decode, string.match(Jobs.record(job), '^[%d ]*([^\n]*)'))
  if ok and type(header) == 'table' and type(header[1]) == 'string' then
    return header[1], type(header[2]) == 'table' and header[2] or {}
  end
  return '', {}
end

function Jobs.data(job)
  return job.updated and Notes.get(job, 'data') or string.match(Jobs.record(job), '\n(.*)$') or ''
end

-- All that a client needs beside the record, a line each: position in the reply, status, progress,
-- attempts, result and updated data.
function Jobs.view(job, position)
  if job.bare then
    complete(job)
  end
  local result = Notes.result(job)
  spend(0, #result)
  return table.concat({
    position,
    Status.json(job),
    job.progress and Notes.get(job, 'progress') or '',
    job.history and Notes.get(job, 'attempts') or '',
    result,
    job.updated and Notes.get(job, 'data') or '',
  }, '\n')
end

-- A reply with the records and then the views of as many of `ids` as the budget allows. answer.ids names
-- those that exist, and answer.read counts those looked at.
function Jobs.reply(answer, ids)
  local reply, views = { now, '' }, {}
  answer.ids, answer.read = {}, 0
  for i, id in ipairs(ids) do
    if run.budget <= 0 then
      break
    end
    answer.read = i
    local job = Jobs.find(id)
    if job then
      views[#views + 1] = Jobs.view(job, #views)
      answer.ids[#views] = id
      reply[#reply + 1] = Jobs.record(job)
    end
  end
  for _, view in ipairs(views) do
    reply[#reply + 1] = view
  end
  reply[2] = cjson.encode(answer)
  return reply
end
