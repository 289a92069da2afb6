-- Reads a job's notes: those in request.names, or a page of those that start with request.prefix.
--
-- Answer: { names, more }, the names without the prefix. Texts: the notes, false where there is none.

local PAGE = 500

local job, prefix = { id = request.id }, request.prefix
local names = request.names or Notes.list(job.id, prefix, PAGE, request.cursor)
local reply, read = { now, '' }, {}
for i, name in ipairs(names) do
  if run.budget <= 0 then
    break
  end
  read[i] = name
  reply[i + 2] = not request.namesOnly and Notes.get(job, prefix .. name) or false
end
reply[2] = cjson.encode({ names = read, more = #read < #names or #read == PAGE })
return reply
