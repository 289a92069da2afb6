-- Hands out the queue's next counting numbers.
--
-- Request: { count }
-- Answer:  { first }, as text.

local function count()
  local last = (Documents.get('sequence', 'numbers') or { last = 0 }).last
  Documents.set('sequence', 'numbers', { last = last + request.count })
  thisCall.raises = true
  return { first = string.format('%d', last + 1) }
end

return (Call.once(count))
