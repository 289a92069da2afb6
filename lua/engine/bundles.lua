-- Plain jobs that follow one another and are alike are loaded as one table, a bundle, with all their `ids`.
-- It is moved, or given a note, as any job is, so Lua's work is done once for the batch and Redis's in one command.
--
-- A bundle is good for that one change. It is written at once and not kept, so whoever loads one of its jobs
-- later reads it afresh.

-- The jobs of `ids` in order, as bundles where that can be. One that does not exist has no state.
-- `inLine` says that they come from the line, and `apart` that each bundle is to have one job.
function Bundles.load(ids, inLine, apart)
  local statuses, loaded = read('HMGET', keys.statuses, unpack(ids)), thisCall.jobs
  local jobs, members, shared = {}, nil, nil
  for i = 1, #ids do
    local id, status = ids[i], statuses[i]
    -- A hole in the line is no job, and a job that this call has loaded stays in the table that it has.
    local fresh = id ~= '' and not (loaded and loaded[id] ~= nil)
    if fresh and members and status == shared and not apart then
      members[#members + 1] = id
    else
      local job = fresh and (status or inLine) and Status.decode(status)
      if job and not job.plain and status == statuses[i + 1] and Stages.within(job, Stages.PLAIN) then
        job.plain = 'json'
      end
      if job and job.plain then
        members, shared = { id }, status
        job.id, job.ids = id, members
      else
        members = nil
        job = id ~= '' and Jobs.adopt(id, job) or { id = id }
      end
      jobs[#jobs + 1] = job
    end
  end
  return jobs
end

-- The same for the members of a sorted set. Those in `state` are alike if their statuses hold only their entries.
function Bundles.loadSorted(members, state, apart)
  local ids, jobs, bundle = {}, {}, nil
  for i = 1, #members do
    ids[i] = Index.id(members[i])
  end
  local statuses = ids[1] and read('HMGET', keys.statuses, unpack(ids))
  for i = 1, #ids do
    local id, status = ids[i], statuses[i]
    local fresh = not (thisCall.jobs and thisCall.jobs[id] ~= nil)
    if apart or not fresh or not Status.isEntryAlone(status, state) then
      jobs[#jobs + 1], bundle = Jobs.adopt(id, fresh and status and Status.decode(status)) or { id = id }, nil
    elseif bundle then
      bundle.ids[#bundle.ids + 1], bundle.members[#bundle.members + 1] = id, members[i]
    else
      bundle = Status.decode(status)
      bundle.id, bundle.ids, bundle.members = id, { id }, { members[i] }
      jobs[#jobs + 1] = bundle
    end
  end
  return jobs
end

-- Deletes the notes of a removed bundle, and returns the ids that have none left. The others go on as chores.
local function clearNotes(bundle)
  local cleared = {}
  for _, id in ipairs(bundle.ids) do
    local job =
      { id = id, plain = true, state = 'removed', was = bundle.was, notes = true, result = bundle.result }
    local isClear = hasBudget() and Notes.clear(job)
    if isClear then
      cleared[#cleared + 1] = id
    else
      Jobs.moved(Jobs.adopt(id, job))
    end
  end
  return cleared
end

local function erase(bundle)
  local ids = bundle.notes and clearNotes(bundle) or bundle.ids
  if ids[1] then
    writeAll('HDEL', keys.statuses, ids)
    writeAll('HDEL', keys.jobs, ids)
  end
  for i = 1, bundle.result and #ids or 0 do
    Texts.put('result:' .. ids[i], false)
  end
end

function Bundles.save(bundle)
  local ids = bundle.ids
  if bundle.state == 'removed' then
    erase(bundle)
  elseif bundle.state ~= 'wait' then
    local fields, status = {}, Status.encode(bundle)
    for i = 1, #ids do
      fields[2 * i - 1], fields[2 * i] = ids[i], status
    end
    writeAll('HSET', keys.statuses, fields)
  elseif bundle.position ~= bundle.stamp then
    for i = 1, #ids do
      write('HSET', keys.statuses, ids[i], string.format('-%d', bundle.position + i - 1))
    end
  end
end
