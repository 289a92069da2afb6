-- Opens, updates, closes, reopens or removes the tally of a reference. 'reopened' follows 'reopen' once its cancelled
-- jobs are back.
--
-- Request: { action, reference, checkpoint, onSettled }
-- Answer:  { found, more }; a removal is to be repeated while there is more.

local function tally()
  local action, reference = request.action, request.reference
  local doc = Documents.get('tally', reference)
  local answer = { found = doc ~= nil }
  if not doc and action == 'open' then
    doc = { openedAt = string.format('%d', micros), errors = {}, codes = 0 }
    doc.added, doc.completed, doc.failed, doc.cancelled = 0, 0, 0, 0
  elseif not doc then
    return answer
  end
  doc.checkpoint = request.checkpoint or doc.checkpoint
  if action == 'close' then
    doc.closed = true
  elseif action == 'reopen' then
    doc.closed, doc.reopening = nil, true
  elseif action == 'reopened' then
    doc.reopening = nil
  end
  if request.onSettled and not doc.settled then
    doc.onSettled, thisCall.raises = request.onSettled, true
  end
  Tally.settle(reference, doc)
  if action == 'remove' then
    answer.more = #Index.take(Index.scope('tallied', reference), 1000) == 1000
    doc = answer.more and doc or nil
  end
  Documents.set('tally', reference, doc)
  return answer
end

return (Call.once(tally))
