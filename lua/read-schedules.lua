-- Reads schedules: one by request.key, those that are due, or a page of all from request.cursor.
--
-- Answer: { nextRun, cursor, schedules = { { key, revision, due, busy, waits } } }, where `busy` says that a
--         job of the last run is unfinished, and `waits` that its next run is a job that has not started.
-- Texts: the schedules.

local reply, schedules = { now, '' }, {}

local function anyUnfinished(ids)
  for _, job in ipairs(Jobs.loadAll(ids)) do
    if job and Jobs.find(job.id) and not FINISHED[job.state] then
      return true
    end
  end
  return false
end

local function readSchedule(key)
  local text = read('HGET', keys.meta, 'schedule:' .. key)
  if not text then
    return
  end
  local revision, watched, schedule = string.match(text, '^([^\n]*)\n?([^\n]*)\n?(.*)$')
  local ok, ids = pcall(cjson.decode, watched)
  ids = ok and type(ids) == 'table' and ids[1] and ids or nil
  local due = tonumber(read('ZSCORE', keys.schedules, key) or '') or NEVER
  schedules[#schedules + 1] = {
    key = key,
    revision = revision,
    busy = not request.cursor and anyUnfinished(ids or {}),
    waits = ids and Upcoming.find(ids[1]) and true,
    watched = request.cursor and ids,
    due = due < NEVER and due or nil,
  }
  reply[#reply + 1] = schedule
end

local cursor
if request.due then
  for _, key in ipairs(read('ZRANGEBYSCORE', keys.schedules, '-inf', now, 'LIMIT', '0', '50')) do
    readSchedule(key)
    if not hasBudget() then
      break
    end
  end
elseif request.cursor then
  -- A small sorted set comes whole, so the cursor also counts the members of its step that have been read.
  local step, done = string.match(request.cursor, '^(%d+) ?(%d*)$')
  local page = read('ZSCAN', keys.schedules, step, 'COUNT', '20')
  cursor = page[1] ~= '0' and page[1] or nil
  for i = (tonumber(done) or 0) + 1, #page[2] / 2 do
    readSchedule(page[2][2 * i - 1])
    if not hasBudget() then
      cursor = string.format('%s %d', step, i)
      break
    end
  end
else
  readSchedule(request.key)
end
reply[2] = cjson.encode({
  nextRun = queue.nextRun < NEVER and queue.nextRun or nil,
  cursor = cursor,
  schedules = schedules[1] and schedules,
})
return reply
