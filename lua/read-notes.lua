-- Reads a page of a job's notes that start with request.prefix or, with `exact`, the one of that name.
--
-- Request: { id, prefix, cursor, namesOnly, exact }
-- Answer:  { names, more }, the names without the prefix. Texts: the notes, false where there is none.

local PAGE = 500

local job, prefix = { id = request.id }, request.prefix
local listed = request.exact and { '' } or Notes.list(job.id, prefix, PAGE, request.cursor)
local reply, names = { now, '' }, {}
for i, name in ipairs(listed) do
  names[i] = name
  reply[i + 2] = not request.namesOnly and Notes.get(job, prefix .. name) or false
  if not hasBudget() then
    break
  end
end
reply[2] = cjson.encode({ names = names, more = #names < #listed or #names == PAGE })
return reply
