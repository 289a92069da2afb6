-- Reads letters from another queue, each once and in order.
--
-- Request: { from, sender, first, last, letters }. `from` is the sender as addresses have it, and `sender` its name.
--          `first` and `last` are letters' numbers, and each has its `offset` from the first.
--          In place of `letters` it may have an add, of the jobs that
--          those letters ask for. `asks` says that some letter wants an answer.
-- Answer:  { received }, the number of the last letter read so far; or it refuses as an add does.

local field = 'inbox:' .. request.from

local function readLetters()
  local offset
  for _, letter in ipairs(request.letters) do
    Letters[letter.kind](letter)
    offset, budget = letter.offset, budget - 0.25
    if not hasBudget() then
      break
    end
  end
  -- The sender waits for this queue, which may have no worker to do what is due.
  if request.asks and queue.due <= now then
    thisCall.patrols = true
    Timers.runDue()
  end
  return { received = string.format('%d', tonumber(request.first) + offset) }
end

local function addJobs()
  local answer = Adds.run(true)
  return answer.refused and answer or { received = request.last }
end

local function deliver()
  local received = read('HGET', keys.meta, field)
  if received and tonumber(received) >= tonumber(request.first) then
    return { received = received }
  end
  local answer = request.ids and addJobs() or readLetters()
  if answer.received then
    write('HSET', keys.meta, field, answer.received)
  end
  return answer
end

-- News for a queue that has been deleted does not bring it back.
if not (storedVersion or request.ids or request.asks) then
  return { now, cjson.encode({ received = request.last }) }
end
return (Call.once(deliver))
