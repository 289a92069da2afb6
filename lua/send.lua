-- Stores messages for jobs, in order, and lets those that wait for them go on. ARGV[2] on are their values.
--
-- Request: { items = { { id, name } } }
-- Answer:  { stored }: for each, whether its job is unfinished and had no message of that name.

local function send()
  local stored = {}
  for i, item in ipairs(request.items) do
    local job = Gates.find(item.id)
    stored[i] = job ~= nil and Messages.send(job, item.name, ARGV[i + 1])
  end
  return { stored = stored }
end

return (Call.once(send, true))
