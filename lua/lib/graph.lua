-- Dependencies between jobs.
--
-- An edge is two notes. "edge:out:<dependent>" on the dependency says whom to tell; "edge:in:<dependency>"
-- on the dependent holds what it was last told and, on completion, its own copy of the result, so the
-- dependency can go. job.edges counts the edges that have not completed, by what they say.
--
-- Telling copies the dependency's present state, not a change, so it can be late or repeated.

local FEW = 4

local function says(dependency)
  if not dependency then
    return 'removed'
  elseif dependency.state ~= 'removed' then
    return Jobs.FINISHED[dependency.state] and dependency.state or 'pending'
  elseif dependency.was == 'completed' or dependency.was == 'cancelled' then
    return dependency.was
  end
  -- A job whose add was abandoned never existed, and leaves no edge.
  return dependency.was ~= 'staged' and 'removed' or nil
end

-- Where a job's edges put it: 'cancelled', 'failed', 'blocked', or nil when it is free to run.
function Graph.verdict(job)
  local edges, policy = job.edges, job.onDependencyFailure or 'fail'
  if edges.cancelled then
    return 'cancelled'
  elseif (edges.removed and policy ~= 'continue') or (edges.failed and policy == 'fail') then
    return 'failed'
  elseif edges.pending or (edges.failed and policy == 'wait') then
    return 'blocked'
  end
end

local function count(job, word, change)
  if word and word ~= 'completed' then
    local total = (job.edges[word] or 0) + change
    job.edges[word] = total > 0 and total or nil
  end
end

-- Names the dependency and the first cause, but not the chain between, which can be of any length.
local function blame(job, id, dependency, word)
  local reason = dependency and dependency.reason
  local ended = dependency and (dependency.was or dependency.state)
  local what = 'dependency "' .. id .. '" ' .. (ended == 'failed' and 'failed' or 'was ' .. word)
  if dependency and dependency.cascaded then
    job.root = dependency.root
    job.cause = what .. ', because ' .. job.root
  else
    job.root = what .. (ended == 'failed' and reason and ': ' .. reason or '')
    job.cause = job.root
  end
end

local function tell(job, id, dependency, before)
  local word, name = says(dependency), 'edge:in:' .. id
  if word == before or before == 'completed' then
    return
  end
  job.edges = job.edges or {}
  count(job, before, -1)
  count(job, word, 1)
  if word == 'completed' then
    local data = job.inherit and Jobs.data(dependency) or ''
    Notes.set(
      job,
      name,
      word .. '\n' .. (dependency.handing or Notes.result(dependency)) .. '\n' .. data,
      before
    )
  elseif word == 'pending' then
    Notes.set(job, name, word, before)
  elseif word then
    blame(job, id, dependency, word)
    Notes.set(job, name, word .. '\n' .. cjson.encode(job.cause), before)
  else
    Notes.remove(job.id, name)
    Jobs.save(job)
  end
  local verdict = Graph.verdict(job)
  if job.state == 'blocked' and verdict ~= 'blocked' then
    Life.leave(job)
    Life.place(job)
  elseif job.cascaded and Jobs.FINISHED[job.state] and not Jobs.FINISHED[verdict] then
    Life.reopen(job)
  end
end

function Graph.told(job, id)
  return string.match(Notes.get(job, 'edge:in:' .. id) or '', '^%a+')
end

function Graph.link(job, id, before)
  local dependency = Jobs.load(id)
  if dependency and dependency.state ~= 'removed' then
    dependency.dependents = true
    Notes.set(dependency, 'edge:out:' .. job.id)
  end
  tell(job, id, dependency, before)
end

local function stopped(job)
  return job.state == 'cancelled' or (job.state == 'removed' and job.was ~= 'completed')
end

-- Starts a walk over a job's edges, from the first: outwards to tell its dependents, and inwards too if
-- it has children to cancel or, with `inwards`, edges to bring up to date.
function Graph.announce(job, inwards)
  inwards = inwards or (job.children and stopped(job))
  if job.dependents or inwards then
    job.cursor = inwards and 'i' or 'o'
    Jobs.save(job)
    Timers.chore('job', job.id)
  end
end

local function visit(job, direction, id)
  local other = Jobs.load(id)
  if direction == 'out' then
    local before = other and other.state ~= 'removed' and Graph.told(other, job.id)
    if before then
      tell(other, job.id, job, before)
    end
  elseif job.reviving and job.state == 'cancelled' then
    if other and other.parent == job.id and other.state == 'cancelled' then
      Actions.retry(other)
    end
  elseif not stopped(job) then
    local before = Graph.told(job, id)
    if before == 'pending' then
      Graph.link(job, id, before)
    end
  elseif other and other.parent == job.id and Jobs.find(id) and not Jobs.FINISHED[other.state] then
    Life.cancel(other, 'its parent "' .. job.id .. '" was cancelled')
  end
end

-- The whole walk at once, for a job that is completing, has nothing but a few dependents, and so is never
-- loaded. `goes` says that the job is not kept. Returns false, having done nothing, if there is more to do.
function Graph.handOver(id, result, goes)
  local prefix = Notes.field(id, 'edge:out:')
  -- A listener must hear of the completion before it hears of the dependents.
  local edges = run.budget > 0 and not settings.stream and Index.members(prefix, FEW + 1)
  if not edges or #edges > FEW then
    return false
  end
  local job = { id = id, state = 'completed', handing = result or '' }
  for _, edge in ipairs(edges) do
    spend(1)
    visit(job, 'out', string.sub(edge, #prefix + 1))
    if goes then
      Index.remove(edge)
    end
  end
  return true
end

-- Goes on with the walk as far as the budget allows. Returns whether it has ended.
function Graph.walk(job)
  Jobs.save(job)
  repeat
    local edges = Notes.list(job.id, 'edge:', 50, job.cursor)
    for _, edge in ipairs(edges) do
      if run.budget <= 0 then
        return false
      end
      spend(1.5)
      job.cursor = edge
      visit(job, string.match(edge, '^(%a+):(.*)$'))
      if job.cursor ~= edge then
        -- The job itself has changed, and the walk starts over.
        return false
      end
    end
  until #edges < 50
  job.cursor = nil
  return true
end
