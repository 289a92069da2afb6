-- How much a job has to remember. Each stage has room for the fields of those before it.

-- Those of the short statuses.
Stages.WAITING = 1
Stages.RUNNING = 2
Stages.COMPLETED = 3
-- It needs JSON, but no feature is on it, so it can be in a bundle.
Stages.PLAIN = 4

-- stylua: ignore
local stageOf = {
  id = 1, plain = 1, state = 1, priority = 1, entry = 1, position = 1, due = 1, readyAt = 1,
  bare = 2, lock = 2, worker = 2, startedAt = 2,
  finishedAt = 3, attempts = 3, result = 3,
  notes = 4, progress = 4, logs = 4, steps = 4, history = 4, pinned = 4, addedAt = 4, size = 4, resultSize = 4,
}

function Stages.within(job, stage)
  for field in next, job do
    if (stageOf[field] or NEVER) > stage then
      return false
    end
  end
  return true
end
