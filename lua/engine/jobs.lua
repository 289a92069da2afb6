-- Loads single jobs, and saves those that have changed when the call ends. A call has one table for each.
--
-- A job is its record, written once, and its status. A plain job that has not moved since it was added has
-- no status: its record says where it is in the line.

local loaded, changed, erased = {}, {}, {}
thisCall.jobs = loaded

-- Gives the call's table for an id: the one that it has, or else `job`, or else that of a job with no status.
function Jobs.adopt(id, job)
  if loaded[id] == nil then
    local position = not job and Records.position(id)
    job = job or (position and { plain = true, state = 'wait', position = position })
    loaded[id] = job or false
    if job then
      job.id = id
    end
  end
  return loaded[id]
end

-- Takes in a new job, whose record the caller writes.
function Jobs.stage(id, job)
  job.id, job.state = id, 'staged'
  loaded[id], changed[id] = job, job
end

function Jobs.load(id)
  if loaded[id] == nil then
    local status = read('HGET', keys.statuses, id)
    Jobs.adopt(id, status and Status.decode(status))
  end
  return loaded[id] or nil
end

-- The jobs in order, with false for each that does not exist.
function Jobs.loadAll(ids)
  local jobs, statuses = {}, nil
  for i = 1, #ids do
    local job = loaded[ids[i]]
    if job == nil then
      statuses = statuses or read('HMGET', keys.statuses, unpack(ids))
      job = Jobs.adopt(ids[i], statuses[i] and Status.decode(statuses[i]))
    end
    jobs[i] = job
  end
  return jobs
end

-- Reads at once the jobs of all those `items` that have just one of `ids`, and so make no bundle.
function Jobs.preloadLoners(items)
  local ids = {}
  for _, item in ipairs(items) do
    ids[#ids + 1] = not item.ids[2] and item.ids[1] or nil
  end
  Jobs.loadAll(ids)
end

-- The job as users see it: one that is still being added, or already being removed, does not exist.
function Jobs.find(id)
  local job = loaded[id] or Jobs.load(id)
  if job and job.state ~= 'staged' and job.state ~= 'removed' then
    return job
  end
end

-- For a change that is not a move.
function Jobs.save(job)
  if job.ids then
    return Bundles.save(job)
  elseif job.plain then
    job.plain = nil
  end
  changed[job.id] = job
end

function Jobs.erase(job)
  loaded[job.id] = false
  erased[#erased + 1] = job.id
  if job.result then
    Texts.put('result:' .. job.id, false)
  end
end

-- A job that has been removed goes at once, unless it has a chore to do first.
function Jobs.moved(job, hasChore)
  changed[job.id] = job
  if hasChore or (job.state == 'removed' and job.notes) then
    Chores.add('job', job.id)
  elseif job.state == 'removed' then
    Jobs.erase(job)
  end
end

thisCall.flushes = thisCall.flushes or {}
thisCall.flushes[#thisCall.flushes + 1] = function()
  for id, job in pairs(changed) do
    if loaded[id] then
      write('HSET', keys.statuses, id, Status.encode(job))
    end
  end
  if erased[1] then
    writeAll('HDEL', keys.statuses, erased)
    writeAll('HDEL', keys.jobs, erased)
  end
end
