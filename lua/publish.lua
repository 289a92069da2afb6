-- Sends an event of the user's own to the queue's listeners. ARGV[2] is its data.
--
-- Request: { name }

local function publish()
  Events.emit('published', request.name, ARGV[2])
  return {}
end

return (Call.once(publish, true))
