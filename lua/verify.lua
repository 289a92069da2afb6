-- Checks one page of one key against the rest of the queue, and changes nothing.
--
-- Request: { key, cursor }
-- Answer:  { problems = { { kind, id, message } }, cursor, changes, facts }. Facts are what only a whole
--          pass can judge: { name, id } pairs for the client to count and compare.

local problems, facts = {}, {}

local function check(holds, kind, id, message)
  if not holds then
    problems[#problems + 1] = { kind = kind, id = id, message = message }
  end
  return holds
end

local function fact(...)
  facts[#facts + 1] = { ... }
end

local function has(key, member)
  return read('ZSCORE', key, member) ~= false
end

-- The job that an entry of `place` names, if it exists.
local function owner(id, place)
  local exists =
    check(read('HEXISTS', keys.jobs, id) == 1, 'orphan', id, place .. ' names a job with no record')
  return exists and Jobs.load(id) or nil
end

local function listed(id, place, belongs)
  local job = owner(id, place)
  if job then
    check(belongs(job), 'misplaced', id, 'it is in ' .. place .. ', but its state is ' .. tostring(job.state))
  end
end

local function inItsPlace(job)
  local state, id = job.state, job.id
  if state == 'wait' and job.group and not job.slot then
    return Index.has(Index.scope('backlog', job.group.id) .. job.groupEntry .. id)
  elseif state == 'wait' and job.entry then
    return has(keys.ranked, job.entry .. id)
  elseif state == 'wait' then
    return (job.position or NEVER) < NEVER and read('LINDEX', keys.line, job.position - queue.head) == id
  elseif state == 'delayed' or state == 'blocked' then
    return has(keys[state], job.entry .. id)
  elseif state == 'removed' then
    return has(keys.timers, 'job:' .. id)
  elseif state == 'staged' then
    return job.gate and has(keys.timers, 'gate:' .. job.gate)
  end
  return state == 'active' or (FINISHED[state] and has(keys[state], id))
end

local function checkAwaits(job)
  local timed = not job.awaits.deadline or has(keys.timers, 'awaits:' .. job.id)
  check(timed, 'stuck', job.id, 'its wait for a message will not time out')
  for _, name in ipairs(job.awaits.names) do
    local hasCome = Texts.has(Notes.field(job.id, 'message:' .. name))
    check(not hasCome, 'stuck', job.id, 'it waits for the message "' .. name .. '", which it has')
  end
end

local function waitsForHolder(job)
  local holder = job.follows and Jobs.find(job.follows)
  return (holder and holder.successor == job.id) or has(keys.timers, 'successor:' .. job.id)
end

local checks = {}

function checks.jobs(id)
  local job = Jobs.load(id)
  check(inItsPlace(job), 'lost', id, 'its state is ' .. tostring(job.state) .. ', but it is not there')
  if job.state == 'active' then
    fact('active', id)
  elseif job.state == 'blocked' then
    check(
      job.awaits or waitsForHolder(job) or (job.edges and Graph.verdict(job) == 'blocked'),
      'stuck',
      id,
      'it is blocked by nothing'
    )
    check(
      not Patrol.covers(job) or has(keys.timers, 'patrol:'),
      'stuck',
      id,
      'it will not ask about other queues'
    )
  elseif job.state == 'delayed' then
    check(queue.due <= job.due, 'stuck', id, 'no worker will look when it falls due')
  end
  check(not job.outward or job.dependents, 'stuck', id, 'it does not know of a dependent in another queue')
  if job.awaits then
    checkAwaits(job)
  end
  if job.slot then
    fact('slot', id, job.group.id)
  end
  if job.state ~= 'removed' then
    local reference = job.referenceEntry and Index.scope('reference', job.reference) .. job.referenceEntry
    check(not reference or Index.has(reference .. id), 'lost', id, 'it is not listed under its reference')
    check(not job.cursor or has(keys.timers, 'job:' .. id), 'stuck', id, 'its dependents will not be told')
    check(
      not job.failures or has(keys.timers, 'job:' .. id),
      'stuck',
      id,
      'its onFailure job will not be added'
    )
    check(not job.keep or has(keys.timers, 'keep:' .. id), 'stuck', id, 'it will outlast its age')
    for word, count in pairs(job.edges or {}) do
      fact('edges', id, word, count)
    end
  end
end

function checks.statuses(id)
  owner(id, 'a status')
end

function checks.notes(field)
  local id = string.match(field, '^result:(.*)$')
  local ticket = string.match(field, '^mail:(.*)$')
  if id then
    listed(id, 'the results', function(job)
      return job.result
    end)
  elseif ticket then
    check(has(keys.timers, field), 'orphan', ticket, 'mail will never expire')
  else
    check(Index.has(field), 'orphan', field, 'a note is not in the index')
  end
end

local function checkEdge(job, name)
  local direction, id = string.match(name, '^edge:(%a+[:@])(.*)$')
  if direction == 'out@' then
    check(job.dependents, 'stuck', job.id, 'it does not know of a dependent in another queue')
  elseif direction == 'in@' then
    fact('edge', job.id, Graph.told(job, name), name)
    check(job.remote, 'stuck', job.id, 'it does not know of a dependency in another queue')
  elseif direction == 'out:' then
    owner(id, 'an edge from "' .. job.id .. '"')
  elseif direction == 'in:' then
    local word, dependency = Graph.told(job, name), Jobs.load(id)
    fact('edge', job.id, word, id)
    local linked = dependency and Index.has(Notes.field(id, 'edge:out:' .. job.id))
    local told = job.relinking or (linked and (dependency.cursor or not FINISHED[dependency.state]))
    check(word ~= 'pending' or told, 'stuck', job.id, 'it waits for "' .. id .. '", which will not tell it')
  end
end

function checks.index(member)
  local kind, name, rest = Index.split(member)
  if kind == 'note' then
    local job = owner(name, 'the note "' .. rest .. '"')
    if
      job
      and check(job.notes, 'orphan', name, 'it does not know of its notes')
      and job.state ~= 'removed'
    then
      checkEdge(job, rest)
    end
  elseif kind == 'backlog' then
    listed(Index.id(rest), 'the backlog of "' .. name .. '"', function(job)
      return job.state == 'wait' and not job.slot and (job.groupEntry or '') .. job.id == rest
    end)
  elseif kind == 'reference' then
    listed(Index.id(rest), 'the reference "' .. name .. '"', function(job)
      return job.state ~= 'removed' and (job.referenceEntry or '') .. job.id == rest
    end)
  elseif kind == 'outbox' then
    check(Texts.has(member), 'lost', name, 'letters for another queue are missing')
    check(
      has(keys.timers, 'outbox:' .. name),
      'stuck',
      name,
      'letters for another queue will not be delivered'
    )
  elseif kind == 'gate' or kind == 'tallied' then
    check(
      Documents.get(kind == 'gate' and kind or 'tally', name),
      'orphan',
      name,
      'a ' .. kind .. ' entry is left'
    )
  else
    check(
      kind and read('HEXISTS', keys.meta, kind .. ':' .. rest) == 1,
      'orphan',
      member,
      'an index entry has no record'
    )
  end
end

function checks.timers(name)
  local kind, id = string.match(name, '^(%a+):(.*)$')
  if kind == 'expiry' then
    owner(id, 'an expiry timer')
  elseif kind == 'awaits' then
    listed(id, 'the timers of waits', function(job)
      return job.awaits
    end)
  end
end

function checks.schedules(key)
  check(read('HEXISTS', keys.meta, 'schedule:' .. key) == 1, 'orphan', key, 'a schedule has no record')
end

local function checkGroup(id)
  local group, scope = Documents.get('group', id), Index.scope('backlog', id)
  local backlog = read('ZLEXCOUNT', keys.index, '[' .. scope, '(' .. scope .. '\255')
  local moving = group.paused or group.held > 0 or has(keys.timers, 'group:' .. id)
  check(moving or (backlog == 0 and Groups.isConfigured(group)), 'stuck', id, 'the group is idle')
  fact('held', id, group.held)
end

function checks.meta(field)
  local kind, id = string.match(field, '^(%a+):(.*)$')
  if field == 'counters' then
    check(read('LLEN', keys.line) == queue.tail - queue.head, 'count', '', 'the line is miscounted')
    check(read('ZCARD', keys.ranked) == queue.ranked, 'count', '', 'prioritised jobs are miscounted')
    local backlog = read('ZLEXCOUNT', keys.index, '[backlog:', '(backlog;')
    check(backlog == queue.backlog, 'count', '', 'group backlogs are miscounted')
  elseif kind == 'group' then
    checkGroup(id)
  elseif kind == 'tally' then
    check(
      not Tally.isDue(Documents.get(kind, id)),
      'stuck',
      id,
      'the job for the end of a tally will not be added'
    )
  elseif kind == 'schedule' then
    check(has(keys.schedules, id), 'lost', id, 'a schedule is not in the timetable')
  elseif kind == 'deduplication' and not Documents.get(kind, id).expiresAt then
    listed(Documents.get(kind, id).job, 'the deduplication id "' .. id .. '"', function(job)
      return not FINISHED[job.state] and job.state ~= 'removed'
    end)
  end
end

function checks.leases(lease)
  local lock, ids = Leases.split(lease)
  for _, job in ipairs(Jobs.loadAll(ids)) do
    if job and job.lock == lock then
      fact('leased', job.id)
    end
  end
  budget = budget - #ids / 4
end

for _, name in ipairs({ 'ranked', 'delayed', 'blocked' }) do
  checks[name] = function(member)
    listed(Index.id(member), name, function(job)
      local state = name == 'ranked' and 'wait' or name
      return job.state == state
        and (job.entry or '') .. job.id == member
        and (name ~= 'ranked' or job.priority)
    end)
  end
end

for name in pairs(FINISHED) do
  checks[name] = function(id)
    listed(id, name, function(job)
      return job.state == name
    end)
  end
end

local function checkLine()
  local from = math.max(tonumber(request.cursor) or queue.head, queue.head)
  local ids = read('LRANGE', keys.line, from - queue.head, from - queue.head + 199)
  for i, id in ipairs(ids) do
    if id == '' then
      fact('hole', string.format('%d', from + i))
    else
      listed(id, 'the line', function(job)
        return job.state == 'wait' and job.position == from + i - 1
      end)
    end
  end
  return ids[200] and string.format('%d', from + 200)
end

local function scan(name)
  local hash = name == 'jobs' or name == 'statuses' or name == 'notes' or name == 'meta'
  return Scan.page(hash and 'HSCAN' or 'ZSCAN', keys[name], request.cursor, 200, function(entry)
    check(pcall(checks[name], entry), 'unreadable', entry, 'an entry of ' .. name .. ' is damaged')
  end)
end

local cursor
if request.key == 'line' then
  cursor = checkLine()
else
  cursor = scan(request.key)
end
local totals = { changes = queue.changes, active = queue.active, holes = queue.holes }
return { now, cjson.encode({ problems = problems, facts = facts, cursor = cursor, totals = totals }) }
