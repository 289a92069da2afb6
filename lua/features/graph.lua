-- Dependencies between jobs.
--
-- An edge is two notes. "edge:out:<dependent>" on the dependency says whom to tell; "edge:in:<dependency>"
-- on the dependent holds what it was last told and, on completion, its own copy of the result, so the
-- dependency can go. job.edges counts the edges that have not completed, by what they say.
--
-- Telling copies the dependency's present state, not a change, so it can be late or repeated. It is a chore:
-- a walk over the job's edges, the inward ones first. Remote has the edges that lead to other queues.

local PAGE = 50

-- What a failed job says in place of 'failed', if it has a policy of its own.
local BY_POLICY =
  { fail = 'fatal', wait = 'awaited', continue = 'ignored', start = 'releasing', detach = 'detached' }
local OF_A_POLICY = { fatal = true, awaited = true, ignored = true, releasing = true, detached = true }

-- Nothing waits for a job with a policy once it has been removed, and only its failure counts against it.
local function saysByPolicy(dependency)
  local isGone = dependency.state == 'removed'
  local state = isGone and dependency.was or dependency.state
  if state == 'failed' and not (isGone and dependency.failurePolicy == 'wait') then
    return BY_POLICY[dependency.failurePolicy]
  elseif isGone and state ~= 'completed' and state ~= 'cancelled' and state ~= 'staged' then
    return 'detached'
  end
end

function Graph.says(dependency)
  if not dependency then
    return 'removed'
  end
  local word = dependency.detached and 'detached' or (dependency.failurePolicy and saysByPolicy(dependency))
  if word then
    return word
  elseif dependency.state ~= 'removed' then
    return FINISHED[dependency.state] and dependency.state or 'pending'
  elseif dependency.was == 'completed' or dependency.was == 'cancelled' then
    return dependency.was
  end
  -- A job whose add was abandoned never existed, and leaves no edge.
  return dependency.was ~= 'staged' and 'removed' or nil
end

-- Where a job's edges put it: 'cancelled', 'failed', 'blocked', or nil when it is free to run. One that has a
-- fatal edge is failed by the worker that takes it.
function Graph.verdict(job)
  local edges, policy = job.edges, job.onDependencyFailure or 'fail'
  if edges.cancelled then
    return 'cancelled'
  elseif (edges.removed and policy ~= 'continue') or (edges.failed and policy == 'fail') then
    return 'failed'
  elseif edges.fatal or job.startsEarly then
    return nil
  elseif edges.pending or edges.awaited or (edges.failed and policy == 'wait') then
    return 'blocked'
  end
end

function Graph.admission(job)
  local verdict = Graph.verdict(job)
  if FINISHED[verdict] then
    job.cascaded = true
    return verdict, 'DEPENDENCY_FAILED', job.cause or 'a dependency did not complete'
  end
  return verdict
end

function Graph.isDoomed(job)
  return job.edges ~= nil and job.edges.fatal ~= nil
end

local function count(job, word, change)
  if word and word ~= 'completed' then
    local total = (job.edges[word] or 0) + change
    job.edges[word] = total > 0 and total or nil
  end
end

function Graph.label(id, queueName)
  return '"' .. id .. '"' .. (queueName and ' of the queue "' .. queueName .. '"' or '')
end

-- Names the dependency and the first cause, but not the chain between, which can be of any length.
local function blame(job, news)
  local label = Graph.label(news.dependency, news.queue)
  local what = 'dependency ' .. label .. ' ' .. (news.failed and 'failed' or 'was ' .. news.word)
  if news.root then
    job.root = news.root
    job.cause = what .. ', because ' .. job.root
  else
    job.root = what .. (news.reason and ': ' .. news.reason or '')
    job.cause = job.root
  end
end

-- All that a dependent is told of a job that says `word`.
function Graph.newsOf(dependency, word, withData)
  if word == 'completed' then
    return {
      word = word,
      result = Records.result(dependency),
      data = withData and Records.data(dependency) or '',
    }
  elseif not dependency or word == 'pending' then
    return { word = word }
  end
  local failed = (dependency.was or dependency.state) == 'failed' or nil
  local root = dependency.cascaded and dependency.root or nil
  return {
    word = word,
    failed = failed,
    root = root,
    reason = not root and failed and dependency.reason or nil,
  }
end

function Graph.isNews(before, word)
  return word ~= before and before ~= 'completed'
end

-- Changes the edge in the note `name` from `before` to what the news says, and moves the job if that settles
-- something. News with no word removes the edge.
function Graph.tell(job, name, before, news)
  local word = news.word
  job.edges = job.edges or {}
  count(job, before, -1)
  count(job, word, 1)
  if word == 'completed' then
    Notes.set(
      job,
      name,
      word .. '\n' .. (news.result or '') .. '\n' .. (job.inherit and news.data or ''),
      before
    )
  elseif word == 'pending' then
    Notes.set(job, name, word, before)
  elseif OF_A_POLICY[word] then
    if word == 'fatal' then
      blame(job, news)
    elseif word == 'releasing' and (job.state == 'blocked' or job.state == 'staged') then
      job.startsEarly = true
    end
    Notes.set(job, name, word .. '\n' .. cjson.encode(news.reason or news.root or ''), before)
  elseif word then
    blame(job, news)
    Notes.set(job, name, word .. '\n' .. cjson.encode(job.cause), before)
  else
    Notes.remove(job.id, name)
    Jobs.save(job)
  end
  local verdict = Graph.verdict(job)
  local isFreed = (job.state == 'blocked' and verdict ~= 'blocked')
    or (job.state == 'delayed' and word == 'fatal')
  local isReprieved = job.state == 'wait'
    and before == 'fatal'
    and (verdict or (not job.edges.fatal and (job.delayAfter or (job.notBefore or 0) > now)))
  if isFreed or isReprieved then
    Life.admit(job, {})
  elseif job.cascaded and FINISHED[job.state] and not FINISHED[verdict] then
    Retries.revive(job)
  end
end

local function tell(job, id, dependency, before, word)
  if Graph.isNews(before, word) then
    local news = Graph.newsOf(dependency, word, job.inherit)
    news.dependency = id
    Graph.tell(job, 'edge:in:' .. id, before, news)
  end
end

-- The word in the note `name`.
function Graph.told(job, name)
  return string.match(Notes.get(job, name) or '', '^%a+')
end

local function startWalk(job, inwards)
  -- A walk that starts over must not skip what the last one had yet to do.
  job.cursor = (inwards or string.find(job.cursor or '', '^i')) and 'i' or 'o'
  Jobs.save(job)
  Chores.add('job', job.id)
end

function Graph.tellDependents(job)
  startWalk(job, false)
end

local function stopped(job)
  return job.state == 'cancelled' or (job.state == 'removed' and job.was ~= 'completed')
end

-- The job has ended or come back: its dependents are to hear, and its children to stop with it.
function Graph.announce(job)
  local inwards = job.children and stopped(job)
  if job.dependents or inwards then
    startWalk(job, inwards)
  end
end

-- Ends an import. A dependency that did not come along counts as removed, and such a dependent is forgotten.
function Graph.relink(job)
  job.relinking = not job.cursor and now or job.relinking
  startWalk(job, true)
end

function Graph.link(job, id, before)
  local dependency = Jobs.load(id)
  local word = Graph.says(dependency)
  if dependency and dependency.state ~= 'removed' then
    dependency.dependents = true
    Notes.set(dependency, 'edge:out:' .. job.id)
    if word == 'completed' and not hasBudget() then
      -- Its result can be large, and be wanted by many.
      word = 'pending'
      Graph.tellDependents(dependency)
    end
  end
  tell(job, id, dependency, before, word)
end

-- Refuses an add that depends on a job which does not exist.
function Graph.check(ids)
  for _, id in ipairs(ids) do
    if not Jobs.find(id) then
      return { refused = 'dependency', detail = id }
    end
  end
end

-- `edges` are { dependent, dependencies } pairs. Those of a dependent that is a duplicate are left out.
function Graph.linkAll(edges)
  for _, edge in ipairs(edges) do
    local job = Jobs.load(edge[1])
    for _, id in ipairs(job and job.state == 'staged' and edge[2] or {}) do
      Graph.link(job, id)
    end
  end
end

-- A removed job's notes have gone, and with them its half of some edges.
function Graph.unlink(job, fields)
  local nameStart = #Notes.field(job.id, '') + 1
  for _, field in ipairs(fields) do
    local sign, other = string.match(field, '^edge:in([:@])(.*)$', nameStart)
    if sign == ':' then
      Notes.remove(other, 'edge:out:' .. job.id)
    elseif sign then
      Remote.forget(job, other)
    end
  end
end

local function visitDependent(job, id)
  local dependent = Jobs.load(id)
  local before = dependent and dependent.state ~= 'removed' and Graph.told(dependent, 'edge:in:' .. job.id)
  if before then
    tell(dependent, job.id, job, before, Graph.says(job))
  elseif job.relinking then
    Notes.remove(job.id, 'edge:out:' .. id)
  end
end

-- What becomes of a job's children: 'cancel', 'revive' or nothing.
local function fateOfChildren(job)
  -- A job that was imported as cancelled has dealt with its children already.
  if job.children and stopped(job) and (job.finishedAt or now) >= (job.relinking or 0) then
    return job.reviving and job.state == 'cancelled' and 'revive' or 'cancel'
  end
end

local function visitDependency(job, id)
  local dependency = Jobs.load(id)
  local child = dependency and dependency.parent == job.id and Gates.find(id)
  if job.state ~= 'removed' and (job.relinking or not stopped(job)) then
    local before = Graph.told(job, 'edge:in:' .. id)
    if before == 'pending' or (before ~= 'completed' and dependency and before == Graph.says(dependency)) then
      Graph.link(job, id, before)
    end
  end
  local fate = child and fateOfChildren(job)
  if fate == 'revive' and child.state == 'cancelled' then
    Retries.retry(child)
  elseif fate == 'cancel' and not FINISHED[child.state] then
    Endings.cancel(child, 'its parent "' .. job.id .. '" was cancelled')
  end
end

local function visit(job, edge)
  local direction, other = string.match(edge, '^(%a+[:@])(.*)$')
  if direction == 'out:' then
    visitDependent(job, other)
  elseif direction == 'out@' then
    Remote.tell(job.id, job, other)
  elseif direction == 'in:' then
    visitDependency(job, other)
  elseif fateOfChildren(job) then
    Remote.followParent(job, other, fateOfChildren(job) == 'revive')
  elseif job.relinking then
    Remote.rejoin(job, other)
  end
end

-- Goes on with the walk for a page, or as far as the budget allows. Returns whether it has ended.
function Graph.walk(job)
  Jobs.save(job)
  local edges = job.notes and Notes.list(job.id, 'edge:', PAGE, job.cursor) or {}
  for i, edge in ipairs(edges) do
    job.cursor = edge
    visit(job, edge)
    local startsOver = job.cursor ~= edge
    if startsOver or i == PAGE or (edges[i + 1] and not hasBudget()) then
      return false
    end
  end
  if job.outward then
    Remote.tell(job.id, job, job.outward)
  end
  job.cursor, job.relinking = nil, nil
  return true
end
