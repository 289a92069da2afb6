-- A caller that waits for a job leaves a ticket on it. The outcome is posted to each ticket and stays
-- there, whatever becomes of the job, until the caller discards it.

local MAIL_LIFE = 3600000

local function send(ticket, job, outcome, result)
  local head = cjson.encode({ ticket = ticket, outcome = outcome, reason = job.reason, code = job.code })
  write('HSET', keys.notes, 'mail:' .. ticket, head .. '\n' .. (result or ''))
  Timers.set('mail', ticket, now + MAIL_LIFE)
  spend(0, result and #result)
end

function Mail.subscribe(id, ticket)
  local job = Jobs.find(id)
  if job and Jobs.FINISHED[job.state] then
    send(ticket, job, job.state, Notes.result(job))
  elseif job then
    job.tickets = job.tickets or {}
    job.tickets[ticket] = true
    Jobs.save(job)
  end
end

function Mail.post(job, outcome, result)
  for ticket in pairs(job.tickets) do
    send(ticket, job, outcome, result)
  end
  job.tickets = nil
end

function Mail.discard(ticket)
  write('HDEL', keys.notes, 'mail:' .. ticket)
  Timers.clear('mail', ticket)
end
