-- Cancels, retries or removes one page of a section.
--
-- Request: { action, page, before, name, spareActive, whileClosed }, where `before` spares jobs that finished or
--          were added at that time or later, and `name` those of other names.
-- Answer:  { count, cursor }; no cursor means that the section has ended.

local function sweep()
  local ids, cursors, cursor = Sections.read(request.page)
  local count = 0
  for i, id in ipairs(ids) do
    local job = Jobs.find(id)
    if job and not Upcoming.isSpared(job) and (job.finishedAt or Records.addedAt(job)) < request.before then
      local isMeant = not request.name or Records.header(job) == request.name
      local allowed = isMeant and Actions[request.action](job, request)
      count = count + (allowed and 1 or 0)
    elseif job and job.finishedAt and request.page.section == job.state then
      -- These are in order of time, so all that follow are spared too.
      return { count = count }
    end
    if not hasBudget() then
      return { count = count, cursor = cursors[i] }
    end
  end
  return { count = count, cursor = cursor }
end

return (Call.once(sweep))
