-- Goes on with the chores that earlier calls had no budget for.
--
-- Request: { busy, stalledAt }: an id that the caller waits for, as Busy.free takes it.
-- Answer:  { unsettled }

return (
  Call.once(function()
    if request.busy then
      Busy.free(request.busy, request.stalledAt)
      Chores.run()
    end
    Timers.runDue()
    return {}
  end)
)
