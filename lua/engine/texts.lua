-- The notes hash, which holds users' texts. What a call puts there stays in memory until something has to be
-- written, so a result that is stored, handed on and removed within one call never reaches Redis.

local unwritten = {}

function Texts.get(field)
  local text = unwritten[field]
  if text == nil then
    text = read('HGET', keys.notes, field)
  end
  return text or nil
end

function Texts.has(field)
  if unwritten[field] == nil then
    return read('HEXISTS', keys.notes, field) == 1
  end
  return unwritten[field] ~= false
end

-- false deletes the field.
function Texts.put(field, text)
  unwritten[field] = text
  run.hasTexts = true
  spend(text and #text / 4096 or 0)
end

-- New jobs' records are all that goes out before these texts.
local function takeRecordsBack()
  local command = run.records
  while command do
    for i = 3, #command, 2 do
      redis.call('HDEL', keys.jobs, command[i])
    end
    command = command.earlier
  end
end

function Texts.flush()
  local texts = unwritten
  unwritten, run.hasTexts = {}, false
  for field, text in pairs(texts) do
    if text then
      write('HSET', keys.notes, field, text)
    end
  end
  local stored, refusal = pcall(flush, keys.notes)
  if not stored then
    takeRecordsBack()
    error(refusal, 0)
  end
  run.records = nil
  for field, text in pairs(texts) do
    if not text then
      write('HDEL', keys.notes, field)
    end
  end
end
