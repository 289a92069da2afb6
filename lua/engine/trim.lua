-- The chore that removes the oldest finished jobs beyond a count or an age.
--
-- Its name is "<state> <count> <age>", with 0 for no limit, and " worker" if the setting is a worker's.

local PAGE = 150

-- Whether a job was promised a longer life than the trim would give it. `newer` jobs have finished since.
local function outlives(job, fromWorker, newer)
  local own = job.keep
  if not own or (own.fromWorker and fromWorker) then
    return false
  end
  return not Retention.hasRunOut(job) and not (own.count and newer >= own.count)
end

-- From here on only its timer removes it.
local function pin(job)
  local score = read('ZSCORE', keys[job.state], job.id) - Retention.PINNED
  write('ZADD', keys[job.state], string.format('%d', score), job.id)
  job.pinned = true
  Retention.watch(job)
  Jobs.save(job)
end

-- Returns whether it is done.
function Trim.chore(name)
  local state, count, age, worker = string.match(name, '^(%a+) (%d+) (%d+)(.*)$')
  local key = Retention.keyOf(state)
  local size = read('ZCOUNT', key, '0', '+inf')
  local excess = count == '0' and 0 or size - count
  if age ~= '0' then
    excess = math.max(excess, read('ZCOUNT', key, '0', string.format('%d', micros - age * 1000)))
  end
  if excess <= 0 then
    return true
  end
  -- The first page is about as many as have just finished, since the very first job may end the trim.
  local justFinished = (thisCall.lastScore or micros) - micros
  local page = math.min(excess, thisCall.trimming and PAGE or justFinished + 4)
  local ids = read('ZRANGEBYSCORE', key, '0', '+inf', 'LIMIT', '0', string.format('%d', page))
  thisCall.trimming = true
  local done, how = 0, {}
  for _, job in ipairs(age == '0' and Bundles.load(ids) or Legacy.loadWithAges(ids, state)) do
    done = done + (job.ids and #job.ids or 1)
    if job.state ~= state then
      writeAll('ZREM', key, job.ids or { job.id })
    elseif not outlives(job, worker ~= '', size - done) then
      Life.move(job, 'removed', how)
    elseif job.keep.count then
      -- It has to stay where its own count can reach it, and that count bounds the history for now.
      return true
    else
      pin(job)
    end
    if done < excess and not hasBudget() then
      return false
    end
  end
  return done == excess
end
