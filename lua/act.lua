-- Takes the actions of features/actions.lua on jobs, in order.
--
-- Request: { items = { { action, id, and the action's options } } }
-- Answer:  { allowed, unfinished }: whether each job was in a state to allow it, as far as the call came.

local function act()
  local allowed = {}
  for i, item in ipairs(request.items) do
    -- Each action is to find the queue as a call of its own would, so it needs a share of the budget.
    if i > 1 and budget < reserve then
      return { allowed = allowed, unfinished = true }
    end
    local job = Jobs.find(item.id)
    allowed[i] = job ~= nil and Actions[item.action](job, item)
    if thisCall.chores then
      Chores.run()
    end
  end
  return { allowed = allowed }
end

return (Call.once(act))
