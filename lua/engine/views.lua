-- Jobs as a client reads them: a record and, where there is more to tell, a view.

-- A line each: position in the reply, status, progress, attempts, result and updated data.
function Views.of(job, position)
  if job.bare then
    Records.recallPriority(job)
  end
  return table.concat({
    position,
    Status.json(job),
    job.progress and Notes.get(job, 'progress') or '',
    job.history and Notes.get(job, 'attempts') or '',
    Records.result(job),
    job.updated and Notes.get(job, 'data') or '',
  }, '\n')
end

-- A reply with the records and then the views of as many of `ids` as the budget allows. answer.ids names
-- those that exist, and answer.read counts those looked at.
function Views.reply(answer, ids)
  local reply, views = { now, '' }, {}
  answer.ids, answer.read = {}, 0
  for i, id in ipairs(ids) do
    answer.read = i
    local job = Jobs.find(id)
    if job then
      views[#views + 1] = Views.of(job, #views)
      answer.ids[#views] = id
      reply[#reply + 1] = Records.read(job)
    end
    if not hasBudget() then
      break
    end
  end
  for _, view in ipairs(views) do
    reply[#reply + 1] = view
  end
  reply[2] = cjson.encode(answer)
  return reply
end
