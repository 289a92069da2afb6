-- What moonq 0.1 writes or needs, and later versions do not. Its processes may share a queue with this one.
--
-- It has short statuses for two more kinds of job, which end in a tail: "#<group>" for one in a group that
-- runs a job at a time, and ">" for one that has dependents.
--
--   waiting     "+<position> <tail>" in the line, and "#<entry><group>" in a backlog
--   active      "<lock> <tail>"
--   completed   "<lock>:<finishedAt> >"

function Legacy.decode(status)
  local entry, group = string.match(status, '^#(' .. string.rep('%x', 24) .. ')(.+)$')
  if entry then
    return { state = 'wait', groupEntry = entry, group = { id = group }, ordered = true }
  end
  local head, tail = string.match(status, '^(%S+) ([#>].*)$')
  if not head then
    return { state = 'unreadable' }
  end
  local job = Status.decode((string.gsub(head, '^%+', '-')))
  job.plain, job.bare = nil, nil
  if tail == '>' then
    job.dependents, job.notes = true, true
  else
    job.group, job.ordered, job.slot = { id = string.sub(tail, 2) }, true, true
  end
  return job
end

-- Its workers start a job with a tail without a look at the limits of its group, unless this is set.
function Legacy.groupLimitsChanged()
  settings.recheck = settings.recheck or queue.tail > queue.head or nil
end

-- It does not note the age that a job finished under, but a job's own is in its record.
function Legacy.loadWithAges(ids, state)
  local jobs = {}
  for i, id in ipairs(ids) do
    local job = Jobs.load(id) or { id = id }
    jobs[i] = job
    if job.state == state and not job.keep then
      local _, options = Records.header(job)
      local keep = options[state == 'completed' and 'removeOnComplete' or 'removeOnFail']
      job.keep = type(keep) == 'table' and keep.age and keep or nil
    end
    if not hasBudget() then
      break
    end
  end
  return jobs
end
