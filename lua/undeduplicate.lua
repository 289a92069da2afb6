-- Frees a deduplication id: with `only`, if that job holds it.
--
-- Request: { id, only }
-- Answer:  { removed }

local function undeduplicate()
  return { removed = Deduplication.remove(request.id, request.only) }
end

return (Call.once(undeduplicate))
