-- A caller that waits for a job leaves a ticket on it. The job's chore posts the outcome to each ticket, and
-- that mail stays, whatever becomes of the job, until the caller discards it.

local MAIL_LIFE = 3600000
-- Mail up to this size is also an event, which spares its caller a round trip.
local SHORT_MAIL = 512

function Waiters.holds(job, ticket)
  return job.tickets ~= nil and job.tickets[ticket] ~= nil
end

function Waiters.subscribe(job, ticket)
  if not Waiters.holds(job, ticket) then
    job.tickets = job.tickets or {}
    job.tickets[ticket] = true
    Jobs.save(job)
  end
  if Endings.outcome(job) then
    Chores.add('job', job.id)
  end
end

function Waiters.unsubscribe(job, ticket)
  job.tickets[ticket] = nil
  job.tickets = next(job.tickets) and job.tickets or nil
  Jobs.save(job)
end

-- Returns whether there is nothing left to post.
function Waiters.post(job)
  local outcome = Endings.outcome(job)
  if not outcome then
    return true
  end
  local result = Records.result(job)
  for ticket in pairs(job.tickets) do
    local head = cjson.encode({ ticket = ticket, outcome = outcome, reason = job.reason, code = job.code })
    local mail = head .. '\n' .. result
    Texts.put('mail:' .. ticket, mail)
    if #mail <= SHORT_MAIL then
      Events.emit('mail', ticket, mail)
    end
    Timers.set('mail', ticket, now + MAIL_LIFE)
    job.tickets[ticket] = nil
    if not hasBudget() then
      break
    end
  end
  job.tickets = next(job.tickets) and job.tickets or nil
  Jobs.save(job)
  return not job.tickets
end

function Waiters.discard(ticket)
  Texts.put('mail:' .. ticket, false)
  Timers.clear('mail', ticket)
end
