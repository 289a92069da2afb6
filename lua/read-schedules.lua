-- Reads schedules: one by request.key, those that are due, or a page of all from request.cursor.
--
-- Answer: { nextRun, cursor, schedules = { { key, revision, due, busy } } }, where `busy` says that a job of
--         the last run is unfinished. Texts: the schedules.

local names, cursor = { request.key }, nil
if request.due then
  names = call('ZRANGEBYSCORE', keys.schedules, '-inf', now, 'LIMIT', '0', '50')
elseif request.cursor then
  local page = call('ZSCAN', keys.schedules, request.cursor, 'COUNT', '20')
  cursor = page[1] ~= '0' and page[1] or nil
  for i = 1, #page[2], 2 do
    names[#names + 1] = page[2][i]
  end
end

local reply, schedules = { now, '' }, {}
for _, key in ipairs(names) do
  local text = call('HGET', keys.meta, 'schedule:' .. key)
  if text and (run.budget > 0 or not request.due) then
    local revision, watched, schedule = string.match(text, '^([^\n]*)\n?([^\n]*)\n?(.*)$')
    local ok, ids = pcall(cjson.decode, watched)
    local busy = false
    for _, id in ipairs(ok and not request.cursor and ids or {}) do
      local job = Jobs.find(id)
      busy = busy or (job ~= nil and not Jobs.FINISHED[job.state])
      spend(0.5)
    end
    spend(0, #text)
    local due = tonumber(call('ZSCORE', keys.schedules, key)) or NEVER
    schedules[#schedules + 1] = {
      key = key,
      revision = revision,
      busy = busy,
      watched = request.cursor and ok and ids[1] and ids or nil,
      due = unlessNever(due),
    }
    reply[#reply + 1] = schedule
  end
end
reply[2] = cjson.encode({
  nextRun = unlessNever(queue.nextRun),
  cursor = cursor,
  schedules = schedules[1] and schedules,
})
return reply
