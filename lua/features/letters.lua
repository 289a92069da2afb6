-- What each kind of letter does to the queue that reads it. Those about an edge have its `token`, and `id` and
-- `from` for its jobs here and in the sender's queue.

local function addressOf(letter)
  return letter.token .. ':' .. request.from .. ':' .. letter.from
end

-- What has become of a dependency. Its texts are the result and the data.
function Letters.news(letter)
  letter.queue, letter.dependency = request.sender, letter.from
  if letter.text then
    letter.result, letter.data = ARGV[letter.text], ARGV[letter.text + 1]
  end
  if Remote.hear(letter.id, addressOf(letter), letter) and letter.asked then
    Patrol.hurry()
  end
end

-- A dependent wants to hear of its dependency, unless that is as it `knows`.
function Letters.ask(letter)
  Remote.answer(letter.id, addressOf(letter), letter.knows)
end

-- A dependent has gone.
function Letters.forget(letter)
  Notes.remove(letter.id, 'edge:out@' .. addressOf(letter))
end

local function childOf(letter)
  local child = Gates.find(letter.id)
  return child and child.parentEdge == addressOf(letter) and child or nil
end

-- A parent has stopped.
function Letters.cancel(letter)
  local child = childOf(letter)
  if child and not FINISHED[child.state] then
    Endings.cancel(child, 'its parent ' .. Graph.label(letter.from, request.sender) .. ' was cancelled')
  end
end

-- A cancelled parent has been retried.
function Letters.revive(letter)
  local child = childOf(letter)
  if child and child.state == 'cancelled' then
    Retries.retry(child)
  end
end

-- The queue that decides a gate has closed it in this `state`.
function Letters.decision(letter)
  Gates.close(letter.gate, letter.state)
end

-- A gate that this queue decides has gone silent in the sender's.
function Letters.doubt(letter)
  Gates.close(letter.gate, 'abandoned')
  -- If it had been opened, the letter that says so is ahead of this one.
  Outbox.post(request.from, { kind = 'decision', gate = letter.gate, state = 'abandoned' })
end
