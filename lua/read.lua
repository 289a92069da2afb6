-- Reads jobs: those in request.ids, or those on request.page of a section.
--
-- Answer: { ids, read, listed, cursors, cursor }. `listed` holds the page's ids and `cursors` the place
--         after each; Views.reply has the rest.

if request.ids then
  return Views.reply({}, request.ids)
end
local ids, cursors, cursor = Sections.read(request.page)
return Views.reply({ listed = ids, cursors = cursors, cursor = cursor }, ids)
