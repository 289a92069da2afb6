-- Reads what a job has been told of the dependencies in request.ids: those of request.step, or its own.
-- One of another queue is { remote }, its address without the token.
--
-- Texts: the edges, false where there is none, as far as the budget goes.

local job, reply = Jobs.load(request.id) or { id = request.id }, { now, '{}' }
for i, id in ipairs(request.ids) do
  if type(id) == 'table' then
    reply[i + 2] = Children.remoteEdge(job, id.remote, request.step) or false
  else
    reply[i + 2] = Children.edge(job, id, request.step) or false
  end
  if not hasBudget() then
    break
  end
end
return reply
