-- The notes hash, which holds users' texts. What a call puts there stays in thisCall.texts until something has to be
-- written, so a result that is stored, handed on and removed within one call never reaches Redis.

local LARGE_RESULT = 32 * 1024

function Texts.get(field)
  local text = thisCall.texts and thisCall.texts[field]
  if text == nil then
    text = read('HGET', keys.notes, field)
  end
  return text or nil
end

function Texts.has(field)
  local text = thisCall.texts and thisCall.texts[field]
  if text == nil then
    return read('HEXISTS', keys.notes, field) == 1
  end
  return text ~= false
end

-- false deletes the field.
function Texts.put(field, text)
  thisCall.texts = thisCall.texts or {}
  thisCall.texts[field] = text
  budget = budget - 0.1 - (text and #text / 2048 or 0)
end

-- `job` may be the bundle that the job `id` is in.
function Texts.putResult(job, id, text)
  job.result = true
  if #text > LARGE_RESULT then
    job.resultSize = math.max(job.resultSize or 0, #text)
  end
  Texts.put('result:' .. id, text)
end

function Texts.flush()
  local stored, deleted, count = {}, {}, 0
  for field, text in next, thisCall.texts do
    if text then
      count = count + 2
      stored[count - 1], stored[count] = field, text
    else
      deleted[#deleted + 1] = field
    end
  end
  thisCall.texts = nil
  for from = 1, #stored, 2000 do
    local reply = redis.pcall('HSET', keys.notes, unpack(stored, from, math.min(from + 1999, #stored)))
    if type(reply) == 'table' then
      -- New jobs' records are all that goes out before these texts.
      for i = 1, #(thisCall.records or ''), 2 do
        redis.call('HDEL', keys.jobs, thisCall.records[i])
      end
      error(reply)
    end
  end
  if thisCall.records then
    thisCall.records = nil
  end
  for from = 1, #deleted, 2000 do
    redis.call('HDEL', keys.notes, unpack(deleted, from, math.min(from + 1999, #deleted)))
  end
end
