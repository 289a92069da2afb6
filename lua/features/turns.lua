-- A job that has waited in its group's backlog does not wait again for all of Wait. It stands here, among the
-- ranked jobs but beyond every priority, and takes turns with the jobs of its priority in Wait:
--
--   It passes an ungrouped job, unless it is that job's turn: as it is at first, and once it has been passed.
--   It passes a grouped job only if that came later, so groups take turns with each other.

local ZERO = Index.ZERO + 2 ^ 46

-- By id, the place of the ungrouped job that each would pass.
local passes = {}

function Turns.push(job)
  -- To moonq 0.1, a job is ranked if it has a priority.
  job.priority = job.priority or 0
  Ranked.add(job, ZERO + job.priority)
end

local function placeOf(job)
  return job.position or job.entry
end

local function tiesWithUngrouped(job, other)
  return not other.group and job.priority == (other.priority or 0)
end

-- `owed` is the place of the ungrouped job whose turn it is.
local function goesFirst(job, other, owed)
  if tiesWithUngrouped(job, other) then
    return placeOf(other) ~= owed
  elseif job.priority ~= (other.priority or 0) then
    return job.priority < (other.priority or 0)
  end
  return other.groupEntry ~= nil and Index.sequence(job.entry) < Index.sequence(other.groupEntry)
end

-- `others` are next in Wait. More of those may follow them, so no job is put after the last.
function Turns.interleave(jobs, others)
  if not others[1] then
    return jobs
  end
  local merged, taken, owed = {}, 0, (Documents.get('turn', '') or {}).owed
  for _, other in ipairs(others) do
    if not owed and not other.group then
      owed = Documents.set('turn', '', { owed = placeOf(other) }).owed
    end
    while jobs[taken + 1] and goesFirst(jobs[taken + 1], other, owed) do
      taken = taken + 1
      local job = jobs[taken]
      merged[#merged + 1] = job
      if tiesWithUngrouped(job, other) then
        owed = placeOf(other)
        passes[job.id] = owed
      end
    end
    merged[#merged + 1] = other
  end
  return merged
end

function Turns.started(job)
  if passes[job.id] then
    Documents.set('turn', '', { owed = passes[job.id] })
  end
end
