-- Goes on with the chores that earlier calls had no budget for. Answers { unsettled }.

return (Call.once(function()
  Timers.runDue()
  return {}
end))
