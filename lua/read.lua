-- Reads jobs: those in request.ids, or those on request.page of a section.
--
-- Answer: { ids, read, listed, cursors, cursor }. `listed` holds the page's ids and `cursors` the place
--         after each; Jobs.reply has the rest.

if request.ids then
  return Jobs.reply({}, request.ids)
end
local ids, cursors, cursor = Sections.read(request.page)
return Jobs.reply({ listed = ids, cursors = cursors, cursor = cursor }, ids)
