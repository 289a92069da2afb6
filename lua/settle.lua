-- Goes on with the chores that earlier calls had no budget for.
--
-- Request: { busy, stalledAt }: an id that the caller waits for, as Busy.free takes it.
-- Answer:  { unsettled }

local function settle()
  if request.busy then
    Busy.free(request.busy, request.stalledAt)
  end
  if thisCall.chores then
    Chores.run()
  end
  Timers.runDue()
  return {}
end

return (Call.once(settle))
