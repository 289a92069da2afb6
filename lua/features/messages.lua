-- Messages for a job, and its waits for them. A message is the note "message:<name>": its time and its value.
--
-- A job whose run ended in such waits has `awaits`: { names, deadline }. It is blocked, or delayed if it also sleeps,
-- until the first of those messages or that deadline.

local function resume(job)
  job.awaits, job.due = nil, nil
  Timers.clear('awaits', job.id)
  Life.admit(job, {})
end

local function isAwaited(job, name)
  for _, awaited in ipairs(job.awaits and job.awaits.names or {}) do
    if awaited == name then
      return true
    end
  end
  return false
end

-- Returns whether the message has been stored.
function Messages.send(job, name, text)
  if FINISHED[job.state] or Texts.has(Notes.field(job.id, 'message:' .. name)) then
    return false
  end
  Notes.set(job, 'message:' .. name, nowText .. ' ' .. text)
  if isAwaited(job, name) then
    resume(job)
  end
  return true
end

-- The job is about to be admitted with `awaits`. One of the messages may have come since its handler looked.
function Messages.await(job)
  thisCall.raises = true
  for _, name in ipairs(job.awaits.names) do
    if Texts.has(Notes.field(job.id, 'message:' .. name)) then
      job.awaits, job.due = nil, nil
      return
    end
  end
  if job.awaits.deadline then
    Timers.set('awaits', job.id, job.awaits.deadline)
  end
end

-- A sleep beside the waits makes the job delayed instead, or lets it run if it is over.
function Messages.verdict(job)
  return not job.due and 'blocked' or nil
end

function Messages.moved(job)
  if job.state ~= 'blocked' and job.state ~= 'delayed' then
    job.awaits = nil
    Timers.clear('awaits', job.id)
  end
end

function Messages.timer(id)
  local job = Jobs.find(id)
  if job and job.awaits then
    resume(job)
  end
end
