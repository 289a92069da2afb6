-- Loads jobs, and saves those that have changed when the call ends. A call has one table for each job.
--
-- A job is its record, written once, and its status. A plain job that has not moved since it was added has
-- no status: its record says where it is in the line.

local loaded, erased = {}, {}

-- By id.
Jobs.changed = {}

local function decode(id, status, position)
  local job
  if status then
    job = Status.decode(status)
    job.id = id
  else
    position = position or Records.position(id)
    -- The fields that a claim sets are named, so that the table need not grow.
    job = position
      and {
        id = id,
        plain = true,
        state = 'wait',
        position = position,
        lock = nil,
        worker = nil,
        startedAt = nil,
      }
  end
  loaded[id] = job or false
  return job
end

function Jobs.load(id)
  local job = loaded[id]
  if job == nil then
    job = decode(id, read('HGET', keys.statuses, id))
  end
  return job or nil
end

-- The jobs in order, with false for each that does not exist. `position` is that of the first id, if they
-- come from the line.
function Jobs.loadAll(ids, position)
  local jobs, statuses = {}, nil
  for i = 1, #ids do
    local id = ids[i]
    local job = loaded[id]
    if job == nil and id ~= '' then
      statuses = statuses or read('HMGET', keys.statuses, unpack(ids))
      job = decode(id, statuses[i], position and position + i - 1)
    end
    jobs[i] = job or false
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

-- For a change that is not a move.
function Jobs.save(job)
  job.plain = nil
  Jobs.changed[job.id] = job
end

function Jobs.create(job, record)
  loaded[job.id], Jobs.changed[job.id] = job, job
  write('HSET', keys.jobs, job.id, record)
end

function Jobs.erase(job)
  loaded[job.id] = false
  erased[#erased + 1] = job.id
  if job.result then
    Texts.put('result:' .. job.id, false)
  end
end

run.flushes[#run.flushes + 1] = function()
  for id, job in pairs(Jobs.changed) do
    if job and loaded[id] then
      write('HSET', keys.statuses, id, Status.encode(job))
    end
  end
  for from = 1, #erased, 2000 do
    local to = math.min(from + 1999, #erased)
    writeNow('HDEL', keys.statuses, unpack(erased, from, to))
    writeNow('HDEL', keys.jobs, unpack(erased, from, to))
  end
end
