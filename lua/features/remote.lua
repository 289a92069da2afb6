-- Edges between jobs of two queues. Each queue has its half, and letters do what Graph does within one.
--
-- A half is the note "edge:in@<address>" or "edge:out@<address>". The address of the job at the other end is
-- "<token>:<queue>:<id>", with no colon in the queue's name. The token is that of the add which made the edge, so
-- a late letter cannot reach a later job of the same id.
--
-- Most jobs have one dependent, and a note costs as much as the rest of a job. So the first outward half stands
-- in the status instead, as `outward`.

local PAGE = 100

-- The client that delivers it turns it round: the receiver gets the id in `to`, and the address of `from`.
local function post(id, address, letter, first, second)
  local to = string.match(address, '^%w+:([^:]*):')
  if to then
    letter.to, letter.from = address, id
    Outbox.post(to, letter, first, second)
  end
end

-- Sends the present state of the job `id`, which may not exist, to a dependent.
function Remote.tell(id, dependency, address, asked)
  local word = Graph.says(dependency)
  -- The job of an abandoned add has no dependents but those that are abandoned with it.
  if not word then
    return
  end
  local news = Graph.newsOf(dependency, word, dependency and dependency.inherited)
  local result, data = news.result, news.data
  news.kind, news.asked, news.result, news.data = 'news', asked, nil, nil
  news.gone = result and dependency.state == 'removed' or nil
  if result == '' and data == '' then
    return post(id, address, news)
  end
  post(id, address, news, result, data)
end

local function tellUnlessKnown(id, dependency, address, known, asked)
  if Graph.says(dependency) == known then
    return
  elseif hasBudget() or not (dependency and dependency.dependents) then
    Remote.tell(id, dependency, address, asked)
  else
    -- Its result can be large, and be wanted by many.
    Graph.tellDependents(dependency)
  end
end

-- `others` are addresses without their token.
function Remote.dependOn(job, others)
  local prefix = 'edge:in@' .. request.token .. ':'
  for _, other in ipairs(others) do
    Notes.put(job.id, prefix .. other, 'pending')
  end
  job.remote, job.edges, job.notes = (job.remote or 0) + #others, job.edges or {}, true
  job.edges.pending = (job.edges.pending or 0) + #others
  Jobs.save(job)
end

-- A job that has its parent's id again is the child's parent too, as within one queue.
local function hasSameEnd(address, other)
  return address and string.match(address, ':.*') == string.match(other, ':.*')
end

function Remote.addDependent(id, address, role, knows)
  local dependency = Jobs.load(id)
  if dependency and dependency.state ~= 'removed' then
    dependency.dependents = true
    if role == 'heir' then
      dependency.inherited = true
    elseif
      role == 'parent' and (dependency.state == 'staged' or hasSameEnd(dependency.parentEdge, address))
    then
      dependency.parentEdge = address
    end
    if dependency.outward then
      Notes.set(dependency, 'edge:out@' .. address)
    else
      dependency.outward = address
      Jobs.save(dependency)
    end
  end
  tellUnlessKnown(id, dependency, address, knows)
end

-- Makes the halves of an add: request.inward has { dependent, others } and request.outward { dependency, other, role }.
function Remote.linkAll()
  thisCall.raises = true
  for _, half in ipairs(request.inward or {}) do
    local job = Jobs.load(half[1])
    if job and job.state == 'staged' then
      job.token = request.token
      Remote.dependOn(job, half[2])
    end
  end
  for _, half in ipairs(request.outward or {}) do
    Remote.addDependent(half[1], request.token .. ':' .. half[2], half[3], 'pending')
  end
end

-- Returns whether that was new to the job.
function Remote.hear(id, address, news)
  local job, name = Jobs.load(id), 'edge:in@' .. address
  local before = job and job.state ~= 'removed' and Graph.told(job, name)
  if before and Graph.isNews(before, news.word) then
    job.remote = (job.remote or 1) - (news.gone and 1 or 0)
    Graph.tell(job, name, before, news)
    return true
  end
end

function Remote.ask(job, address)
  local knows = Graph.told(job, 'edge:in@' .. address)
  local gate = Documents.get('gate', string.match(address, '^%w*'))
  -- Until its add is whole, an edge may lack its other half.
  local mayChange = knows == 'pending' or knows == 'failed' or knows == 'awaited'
  if mayChange and (not gate or gate.state == 'open') then
    post(job.id, address, { kind = 'ask', knows = knows })
  end
end

function Remote.hasDependent(job, address)
  return job.outward == address or Index.has(Notes.field(job.id, 'edge:out@' .. address))
end

-- A job that has the id and not the edge is another job.
function Remote.answer(id, address, knows)
  local job = Jobs.load(id)
  tellUnlessKnown(id, job and Remote.hasDependent(job, address) and job or nil, address, knows, true)
end

function Remote.dropDependent(id, address)
  local job = Jobs.load(id)
  if job and job.outward == address then
    job.outward = nil
    Jobs.save(job)
  elseif job then
    Notes.remove(id, 'edge:out@' .. address)
  end
end

-- Stops a child along with its parent, or brings it back. Only its own queue knows whether it is a child.
function Remote.followParent(job, address, revives)
  local word = Graph.told(job, 'edge:in@' .. address)
  if word == 'pending' or (revives and word == 'cancelled') then
    post(job.id, address, { kind = revives and 'revive' or 'cancel' })
  end
  -- A retry that comes before the news must find the child cancelled. If it is not, the answer will say so.
  if word == 'pending' and not revives and job.state ~= 'removed' then
    local queueName, id = string.match(address, '^%w+:([^:]*):(.*)$')
    queueName = string.gsub(queueName, '%%..', { ['%25'] = '%', ['%3A'] = ':' })
    Graph.tell(job, 'edge:in@' .. address, word, { word = 'cancelled', dependency = id, queue = queueName })
  end
end

-- An import has brought back a job that its dependency may have been told to forget.
function Remote.rejoin(job, address)
  local knows = Graph.told(job, 'edge:in@' .. address)
  if knows ~= 'completed' and knows ~= 'removed' then
    post(job.id, address, { kind = 'rejoin', knows = knows, role = job.inherit and 'heir' })
  end
end

function Remote.forget(job, address)
  if job.remote ~= 0 then
    post(job.id, address, { kind = 'forget' })
  end
end

-- Takes from a parent a page of the edges that an abandoned add gave it. Returns whether none is left.
function Remote.withdraw(id, token)
  local job = Jobs.find(id)
  local others = job and Notes.list(id, 'edge:in@' .. token .. ':', PAGE) or {}
  for i, other in ipairs(others) do
    local address = token .. ':' .. other
    Graph.tell(job, 'edge:in@' .. address, Graph.told(job, 'edge:in@' .. address), {})
    Remote.forget(job, address)
    if i == PAGE or (others[i + 1] and not hasBudget()) then
      return false
    end
  end
  return true
end
