-- Serves callers that wait for jobs to finish, and keeps the event stream going.
--
-- Request: { start, stop, check }, each a list of { id, ticket }.
-- Answer:  { position (the stream's last id), gone (tickets that will get no mail) }
-- Texts:   the mail of the tickets in `check`, as far as the budget goes.

local function holding(id, ticket)
  local job = Jobs.load(id)
  return job and job.tickets and job.tickets[ticket] and job
end

local function watch()
  local gone = {}
  for _, wait in ipairs(request.start or {}) do
    Mail.subscribe(wait[1], wait[2])
  end
  for _, wait in ipairs(request.stop or {}) do
    local job = holding(wait[1], wait[2])
    if job then
      job.tickets[wait[2]] = nil
      Jobs.save(job)
    end
    Mail.discard(wait[2])
  end
  for _, wait in ipairs(request.check or {}) do
    if call('HEXISTS', keys.notes, 'mail:' .. wait[2]) == 0 and not holding(wait[1], wait[2]) then
      gone[#gone + 1] = wait[2]
    end
  end
  return { position = Events.listen(), gone = gone[1] and gone or nil }
end

local reply, bytes = Call.once(watch), 0
for _, wait in ipairs(request.check or {}) do
  if bytes > 4 * 1024 * 1024 then
    -- An empty text says that there may be more.
    reply[#reply + 1] = ''
    break
  end
  local mail = redis.call('HGET', keys.notes, 'mail:' .. wait[2])
  if mail then
    reply[#reply + 1], bytes = mail, bytes + #mail
  end
end
return reply
