-- What each kind of letter does to the queue that reads it. Those about an edge have the `id` of its job here, and
-- the `address` of the one in the sender's queue.

local function senderOf(letter)
  return string.match(letter.address, '^%w+:[^:]*:(.*)$')
end

-- What has become of a dependency. Its texts, if any, are the result and the data.
function Letters.news(letter)
  if letter.text then
    letter.result, letter.data = ARGV[letter.text], ARGV[letter.text + 1]
  elseif letter.word ~= 'completed' then
    letter.queue, letter.dependency = request.sender, senderOf(letter)
  end
  if Remote.hear(letter.id, letter.address, letter) and letter.asked then
    Patrol.hurry()
  end
end

-- A dependent wants to hear of its dependency, unless that is as it `knows`.
function Letters.ask(letter)
  Remote.answer(letter.id, letter.address, letter.knows)
end

-- A dependent has been imported. A dependency that is not here may be imported yet, and bring its half along.
function Letters.rejoin(letter)
  local dependency = Jobs.find(letter.id)
  if dependency and not Remote.hasDependent(dependency, letter.address) then
    Remote.addDependent(letter.id, letter.address, letter.role, letter.knows)
    thisCall.raises = true
  end
end

-- A dependent has gone.
function Letters.forget(letter)
  Remote.dropDependent(letter.id, letter.address)
end

local function childOf(letter)
  local child = Gates.find(letter.id)
  return child and child.parentEdge == letter.address and child or nil
end

-- A parent has stopped.
function Letters.cancel(letter)
  local child = childOf(letter)
  if child and not FINISHED[child.state] then
    Endings.cancel(child, 'its parent ' .. Graph.label(senderOf(letter), request.sender) .. ' was cancelled')
  else
    Remote.answer(letter.id, letter.address, 'cancelled')
  end
end

-- A cancelled parent has been retried.
function Letters.revive(letter)
  local child = childOf(letter)
  if child and child.state == 'cancelled' then
    Retries.retry(child)
  else
    Remote.answer(letter.id, letter.address, 'cancelled')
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
