-- Cancels, retries, promotes or removes jobs, in order.
--
-- Request: { items = { { action, id, finishedAt } } }
-- Answer:  { allowed }, whether each job was in a state to allow it. It is short if the budget ran out.

local function act()
  local allowed = {}
  for i, item in ipairs(request.items) do
    local job = Jobs.find(item.id)
    allowed[i] = job ~= nil and Actions[item.action](job, item)
    if not hasBudget() then
      break
    end
  end
  return { allowed = allowed }
end

return (Call.once(act))
