-- Serves callers that wait for jobs to finish, and keeps the event stream going.
--
-- Request: { check, stop }, each a list of { id, ticket }, and { answered }, the tickets whose mail can go. A
--          ticket to check is left on its job if it is not there: it may be new, or a failover may have lost it.
-- Answer:  { position (the stream's last id), gone (tickets that will get no mail) }
-- Texts:   the mail of the tickets in `check`, as far as the budget goes.

local function watch()
  local gone = {}
  for _, ticket in ipairs(request.answered or {}) do
    Waiters.discard(ticket)
  end
  for _, wait in ipairs(request.stop or {}) do
    local id, ticket = wait[1], wait[2]
    local job = not Texts.has('mail:' .. ticket) and Jobs.load(id)
    if job and Waiters.holds(job, ticket) then
      Waiters.unsubscribe(job, ticket)
    end
    Waiters.discard(ticket)
  end
  for _, wait in ipairs(request.check or {}) do
    local id, ticket = wait[1], wait[2]
    if not Texts.has('mail:' .. ticket) then
      local job = Jobs.load(id)
      if job and (Waiters.holds(job, ticket) or Jobs.find(id)) then
        Waiters.subscribe(job, ticket)
      else
        gone[#gone + 1] = ticket
      end
    end
  end
  return { position = Stream.listen(), gone = gone[1] and gone or nil }
end

local reply = Call.once(watch)
budget = reserve
for _, wait in ipairs(request.check or {}) do
  if not hasBudget() then
    -- An empty text says that there may be more.
    reply[#reply + 1] = ''
    break
  end
  reply[#reply + 1] = Texts.get('mail:' .. wait[2])
end
return reply
