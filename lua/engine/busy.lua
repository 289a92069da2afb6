-- An id is busy while the job that has it is on its way in or out: it is then neither free nor a duplicate.

function Busy.is(job)
  if job.state == 'staged' then
    return not (request.gate and job.gate == request.gate.id)
  end
  return job.state == 'removed' or Retention.hasRunOut(job)
end

-- The refusal for a call that needs the id. `progress` stands still if the add that staged the job does.
function Busy.refusal(job)
  return { refused = 'busy', detail = job.id, progress = Features.progressOf(job) }
end

-- Does what can be done to free an id. `stalledAt` is a progress that has stood still for too long.
function Busy.free(id, stalledAt)
  local job = Jobs.load(id)
  if job and job.state == 'staged' then
    Features.giveUp(job, stalledAt)
  elseif job and job.state == 'removed' then
    Chores.add('job', id)
  elseif job then
    Retention.timer(id)
  end
end

-- The bulk that a position is in: jobs that one caller adds all or none.
local function bulkOf(position)
  for _, bulk in ipairs(request.bulks or {}) do
    if position >= bulk[1] and position <= bulk[2] then
      return bulk[1], bulk[2]
    end
  end
  return position, position
end

-- Finds the jobs of an add that have to wait for a busy id. Returns nil and the set of their positions,
-- or a refusal if all do. They all do if the wait is brief, which keeps them in order.
function Busy.check(taken)
  local waiting, count = {}, 0
  for position, id in ipairs(request.ids) do
    local rule = request.rules and request.rules[position]
    local other = taken[id] and Jobs.load(id) or (rule and Features.rivalOf(rule))
    if other and Busy.is(other) and not waiting[position] then
      local from, to = bulkOf(position)
      for each = from, to do
        waiting[each] = true
      end
      count = count + to - from + 1
      if count == #request.ids or not Features.progressOf(other) then
        return Busy.refusal(other)
      end
    end
  end
  return nil, waiting
end
