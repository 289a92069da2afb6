-- Edges between jobs of two queues. Each queue has its half, and letters do what Graph does within one.
--
-- A half is the note "edge:in@<address>" or "edge:out@<address>". The address of the job at the other end is
-- "<token>:<queue>:<id>", with no colon in the queue's name. The token is that of the add which made the edge, so
-- a late letter cannot reach a later job of the same id.

local PAGE = 100

local function post(id, address, letter, first, second)
  local token, to, other = string.match(address, '^(%w+):([^:]*):(.*)$')
  if token then
    letter.token, letter.id, letter.from = token, other, id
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
  job.remote = true
  for _, other in ipairs(others) do
    Graph.tell(job, 'edge:in@' .. request.token .. ':' .. other, nil, { word = 'pending' })
  end
end

local function addDependent(id, address, role)
  local dependency = Jobs.load(id)
  if dependency and dependency.state ~= 'removed' then
    dependency.dependents = true
    if role == 'heir' then
      dependency.inherited = true
    elseif role == 'parent' and dependency.state == 'staged' then
      dependency.parentEdge = address
    end
    Notes.set(dependency, 'edge:out@' .. address)
  end
  tellUnlessKnown(id, dependency, address, 'pending')
end

-- Makes the halves of an add: request.inward has { dependent, others } and request.outward { dependency, other, role }.
function Remote.linkAll()
  run.raises = true
  for _, half in ipairs(request.inward or {}) do
    local job = Jobs.load(half[1])
    if job and job.state == 'staged' then
      job.token = request.token
      Remote.dependOn(job, half[2])
    end
  end
  for _, half in ipairs(request.outward or {}) do
    addDependent(half[1], request.token .. ':' .. half[2], half[3])
  end
end

-- Returns whether that was new to the job.
function Remote.hear(id, address, news)
  local job, name = Jobs.load(id), 'edge:in@' .. address
  local before = job and job.state ~= 'removed' and Graph.told(job, name)
  if before and Graph.isNews(before, news.word) then
    Graph.tell(job, name, before, news)
    return true
  end
end

function Remote.ask(job, address)
  local knows = Graph.told(job, 'edge:in@' .. address)
  local gate = Documents.get('gate', string.match(address, '^%w*'))
  -- Until its add is whole, an edge may lack its other half.
  if (knows == 'pending' or knows == 'failed') and (not gate or gate.state == 'open') then
    post(job.id, address, { kind = 'ask', knows = knows })
  end
end

-- A job that has the id and not the edge is another job.
function Remote.answer(id, address, knows)
  local isLinked = Index.has(Notes.field(id, 'edge:out@' .. address))
  tellUnlessKnown(id, isLinked and Jobs.load(id) or nil, address, knows, true)
end

-- Stops a child along with its parent, or brings it back. Only its own queue knows whether it is a child.
function Remote.followParent(job, address, revives)
  local word = Graph.told(job, 'edge:in@' .. address)
  if word == 'pending' or (revives and word == 'cancelled') then
    post(job.id, address, { kind = revives and 'revive' or 'cancel' })
  end
end

function Remote.forget(job, address)
  post(job.id, address, { kind = 'forget' })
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
