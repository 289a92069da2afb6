-- Adds the jobs of a request, all or none.
--
--   request.ids     their ids; ARGV[2] on are their records
--   request.rules   the start of each job's status, or false for a plain one
--   request.custom  the positions of the ids that a user chose, which may exist already
--   request.edges   { dependent, dependencies } pairs
--   request.gate    set when the add takes several calls
--   request.parent  the running job whose children these are

local ids, rules, gate, parent = request.ids or {}, request.rules or {}, request.gate, request.parent

local function unsettled(job)
  return job and (job.state == 'removed' or (job.state == 'staged' and not (gate and job.gate == gate.id)))
end

local function checkEdges()
  local own = {}
  for _, id in ipairs(ids) do
    own[id] = true
  end
  for _, edge in ipairs(request.edges) do
    for _, id in ipairs(edge[2]) do
      if not own[id] and (not Jobs.load(id) or unsettled(Jobs.load(id))) then
        return { refused = 'dependency', detail = id }
      end
    end
  end
end

-- Returns a refusal, or nil and the ids that stand for the jobs that exist already, by position.
function Adds.check()
  if gate and not Gates.usable(gate) then
    return { refused = 'abandoned' }
  end
  if parent and (Jobs.load(parent.id) or {}).lock ~= parent.lock then
    return { refused = 'lock', detail = (Jobs.find(parent.id) or {}).state }
  end
  local existing, seen = {}, {}
  for _, position in ipairs(request.custom or {}) do
    local id, rule = ids[position], rules[position]
    if call('HEXISTS', keys.jobs, id) == 1 then
      if unsettled(Jobs.load(id)) then
        return { refused = 'busy', detail = id }
      end
      existing[position] = id
    elseif rule and rule.reference and Tally.remembers(rule.reference, id) then
      existing[position] = id
    else
      seen[id] = true
    end
  end
  for _, rule in ipairs(rules) do
    if rule and rule.deduplication then
      local id, holder = Deduplication.holder(rule.deduplication)
      if holder and holder.state == 'staged' and unsettled(holder) then
        return { refused = 'busy', detail = id }
      end
    end
  end
  return request.edges and checkEdges(), existing, seen
end

-- Makes a staged job known: from here on it is listed, counted and run.
function Adds.enroll(job)
  if job.reference then
    job.referenceEntry = Index.entry(0)
    Index.add(Index.scope('reference', job.reference) .. job.referenceEntry .. job.id)
    Tally.enroll(job)
  end
  job.custom = nil
  if job.tally and Tally.closed(job) then
    return Life.cancel(job)
  end
  if job.expiresAt then
    Timers.set('expiry', job.id, job.expiresAt)
  end
  Life.place(job)
end

-- Returns the id of the job that stands in for this one, if there is one.
local function deduplicate(rule)
  local id, holder = Deduplication.holder(rule.deduplication)
  if not rule.deduplication.replace then
    return id
  end
  -- A job that has begun cannot be replaced, and dropping the newer one would lose its data.
  local own = holder and holder.deduplication and holder.deduplication.id == rule.deduplication.id
  if own and not holder.startedAt and not Jobs.FINISHED[holder.state] and holder.state ~= 'removed' then
    Life.leave(holder)
    Life.remove(holder)
  end
end

local function create(id, job, record)
  job.state = 'staged'
  if job.size then
    -- Stamping would copy the record.
    job.addedAt = now
  else
    record = string.format('%d 0 ', now) .. record
  end
  job.due = job.due or (job.delay and now + job.delay)
  job.expiresAt = job.expiresAt or (job.expiresIn and now + job.expiresIn)
  job.delay, job.expiresIn = nil, nil
  job.parent = parent and parent.id
  Jobs.create(id, job, record)
  if job.deduplication then
    Deduplication.take(job)
  end
  if gate then
    Gates.stage(gate, job)
  end
  return job
end

local function link(staged)
  for _, edge in ipairs(request.edges or {}) do
    local job = Jobs.load(edge[1])
    local isParent = parent and edge[1] == parent.id
    if isParent or (job and job.state == 'staged') then
      for _, id in ipairs(edge[2]) do
        Graph.link(job, id, isParent and Graph.told(job, id) or nil)
      end
    end
  end
  if parent and (not gate or gate.state == 'open') then
    local job = Jobs.load(parent.id)
    job.children, job.steps = true, true
    Notes.set(job, 'step:' .. parent.step, ARGV[#ARGV])
  end
  if gate then
    return Gates.advance(gate)
  end
  for _, job in ipairs(staged) do
    if job.state == 'staged' then
      Adds.enroll(job)
    end
  end
end

-- `existing` and `fresh` are from Adds.check. Returns { position, id that stands for it } pairs.
function Adds.write(existing, fresh)
  local duplicates, staged = {}, {}
  local together, dependents = gate or parent, {}
  for _, edge in ipairs(request.edges or {}) do
    dependents[edge[1]] = true
  end
  local stamp = string.format('%d ', now)
  for position, id in ipairs(ids) do
    local rule = rules[position]
    local other = existing[position] or (fresh[id] == false and id)
    if not other and rule and rule.deduplication then
      other = deduplicate(rule)
    end
    if other then
      duplicates[#duplicates + 1] = { position, other }
      if rule and rule.tickets then
        Mail.subscribe(other, (next(rule.tickets)))
      end
    elseif rule then
      rule.custom = fresh[id]
      local job = create(id, rule, ARGV[position + 1])
      if together or dependents[id] then
        staged[#staged + 1] = job
      else
        Adds.enroll(job)
      end
    else
      write('HSET', keys.jobs, id, stamp .. string.format('%d ', Wait.append(id)) .. ARGV[position + 1])
      emit('waiting', id)
    end
    if fresh[id] and not other then
      fresh[id] = false
    end
  end
  if together or request.edges then
    link(staged)
  end
  return duplicates[1] and duplicates or nil
end
