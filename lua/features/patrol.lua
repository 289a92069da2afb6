-- Blocked jobs ask, round after round, about their dependencies in other queues. Letters bring news far sooner;
-- this is for when none comes, as the other queue has been deleted, has lost writes, or has no worker.
--
-- Its document lasts while there are such jobs:
--
--   member, edge   how far the round has come: the blocked job and, if it is not done with that, the edge
--   ends           the sort key at which the round ends, so that new jobs cannot prolong it
--   needed         whether another round is to follow

local PAGE = 200
local BETWEEN_PAGES = 1000
local BETWEEN_ROUNDS = 5000

-- Whether a blocked job may have anything to ask.
function Patrol.covers(job)
  return job.remote and job.edges and (job.edges.pending or job.edges.failed or job.edges.awaited)
end

-- Such a job has become blocked.
function Patrol.watch()
  local doc = Documents.get('patrol', '')
  if not doc then
    Timers.set('patrol', '', now + BETWEEN_ROUNDS)
  end
  Documents.set('patrol', '', doc or {}).needed = true
end

-- An answer has shown that news went missing, and probably more did.
function Patrol.hurry()
  if (Documents.get('patrol', '') or {}).ends then
    Timers.set('patrol', '', now)
  end
end

-- Asks about up to `room` edges of a job. Returns the room that is left, or nil if it has not finished.
local function visit(job, doc, room)
  local addresses = Notes.list(job.id, 'edge:in@', room, doc.edge)
  doc.needed = true
  for i, address in ipairs(addresses) do
    Remote.ask(job, address)
    doc.edge = address
    if i == room or not hasBudget() then
      return nil
    end
  end
  doc.edge = nil
  return room - #addresses
end

-- Returns whether the round has ended.
local function goOn(doc)
  local from = doc.member and (doc.edge and '[' or '(') .. doc.member or '-'
  local members = read('ZRANGEBYLEX', keys.blocked, from, '(' .. doc.ends, 'LIMIT', '0', PAGE)
  local room = PAGE
  for i, member in ipairs(members) do
    local job = Jobs.load(Index.id(member))
    doc.member, doc.edge = member, member == doc.member and doc.edge or nil
    if job and Patrol.covers(job) then
      room = visit(job, doc, room)
    end
    if not room or i == PAGE or not hasBudget() then
      return false
    end
  end
  return true
end

function Patrol.timer()
  local doc = Documents.get('patrol', '')
  if not doc then
    return
  elseif not thisCall.patrols then
    -- It is left for a worker. While queues are imported one by one, those that are yet to come must not be asked.
    return Timers.set('patrol', '', now)
  end
  if not doc.ends then
    doc.ends, doc.needed = Index.entry(0), nil
  end
  if not goOn(doc) then
    Documents.set('patrol', '', doc)
    Timers.set('patrol', '', now + BETWEEN_PAGES)
  elseif doc.needed then
    Documents.set('patrol', '', { needed = true })
    Timers.set('patrol', '', now + BETWEEN_ROUNDS)
  else
    Documents.set('patrol', '', nil)
  end
end
