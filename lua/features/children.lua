-- A running job adds children, depends on them, and stores the step that says so.
--
-- request.parent is { id, lock, step, children, remote }, and the step's text is the last of ARGV. `remote` has
-- the children in other queues, whose edges differ from step to step by their token.
--
-- Without a lock and a step, it is the job that `neededBy` names, in any state: it gets the edges and no more.
--
-- A child may have the id of an earlier dependency that has gone, and a job has one edge for an id. The old
-- edge is then put aside under a number, and the step notes the number that it comes after, so that each step
-- reads what its own children gave.

function Children.check(parent)
  local job = Jobs.find(parent.id) or {}
  if not parent.lock then
    return not job.state and { refused = 'dependent', detail = parent.id }
  end
  return job.lock ~= parent.lock and { refused = 'lock', detail = job.state }
end

local function earlierEdges(id)
  return Index.scope('earlier', id)
end

local function link(job, id, step)
  local before = Graph.told(job, 'edge:in:' .. id)
  if not before then
    return Graph.link(job, id)
  end
  local over = (before == 'completed' or before == 'removed') and Jobs.load(id) ~= nil
  job.relinks = (job.relinks or 0) + 1
  local number = string.format('%012d', job.relinks)
  Notes.set(job, 'since:' .. step, number)
  if over then
    Notes.set(job, earlierEdges(id) .. number, Notes.get(job, 'edge:in:' .. id))
  end
  -- An edge that says 'completed' is otherwise final.
  Graph.link(job, id, not (over and before == 'completed') and before or nil)
end

local function dependOn(job, parent)
  for _, id in ipairs(parent.children or {}) do
    local before = Graph.told(job, 'edge:in:' .. id)
    Graph.link(job, id, before ~= 'completed' and before or nil)
  end
  if parent.remote then
    Remote.dependOn(job, parent.remote)
  end
  if job.state == 'blocked' and Patrol.covers(job) then
    Patrol.watch()
  end
end

function Children.adopt(parent, staged)
  local job = Jobs.load(parent.id)
  if not parent.lock then
    return dependOn(job, parent)
  end
  for _, child in ipairs(staged) do
    child.parent = job.id
    Jobs.save(child)
  end
  for _, id in ipairs(parent.children or {}) do
    link(job, id, parent.step)
  end
  if parent.remote then
    Remote.dependOn(job, parent.remote)
  end
  if not request.gate or request.gate.state == 'open' then
    job.children, job.steps, job.notes = true, true, true
    Jobs.save(job)
    Notes.putStep(job.id, parent.step, ARGV[#ARGV])
    if request.token then
      Notes.set(job, 'token:' .. parent.step, request.token)
    end
  end
end

-- The same as below for a job of another queue, by its address without the token.
function Children.remoteEdge(job, other, step)
  local token = step and Notes.get(job, 'token:' .. step) or job.token
  return token and Notes.get(job, 'edge:in@' .. token .. ':' .. other)
end

-- The edge to `id` as it is for `step` or, with no step, for the job's own `dependsOn`.
function Children.edge(job, id, step)
  local since = job.relinks and step and Notes.get(job, 'since:' .. step)
  local number = job.relinks and Notes.list(job.id, earlierEdges(id), 1, since)[1]
  return Notes.get(job, number and earlierEdges(id) .. number or 'edge:in:' .. id)
end
