-- Cancels, retries, promotes or removes one job, or one page of a section.
--
-- Request: { action, id } or { action, page, before }, where `before` spares jobs that finished or were
--          added at that time or later.
-- Answer:  { count, cursor }; no cursor means that the section has ended.

local function older(job)
  return not request.before or (job.finishedAt or Jobs.addedAt(job)) < request.before
end

local function act()
  local ids, cursors, cursor = { request.id }, {}, nil
  if request.page then
    ids, cursors, cursor = Sections.read(request.page)
  end
  local count = 0
  for i, id in ipairs(ids) do
    local job = Jobs.find(id)
    if job and not older(job) then
      if job.finishedAt and request.page.section == job.state then
        -- These are in order of time, so all that follow are spared too.
        return { count = count }
      end
    elseif job and Actions[request.action](job) then
      count = count + 1
    end
    spend(0.5)
    if run.budget <= 0 then
      return { count = count, cursor = cursors[i] }
    end
  end
  return { count = count, cursor = cursor }
end

return (Call.once(act))
