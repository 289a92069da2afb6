-- Deletes every key of the queue. Refuses with 'active' while jobs run, unless request.force.
-- Only this call's receipt is left, for the caller to delete once it has the answer.

if string.match(storedReceipt or '', '^%d+') == request.number then
  return { now, '{}' }
end
if queue.active > 0 and not request.force then
  return { now, cjson.encode({ refused = 'active', detail = queue.active }) }
end
redis.call('UNLINK', unpack(KEYS))
redis.call('HSET', keys.meta, receiptField, request.number .. ' ' .. nowText .. ' {}')
if settings.stream then
  -- An entry out of sequence, for a moment, tells listeners to begin again.
  redis.call(
    'XADD',
    keys.events,
    string.format('%s-%d', settings.stream.began, settings.stream.count + 2),
    'events',
    '[]'
  )
  redis.call('PEXPIRE', keys.events, request.linger)
end
return { now, cjson.encode({ lingers = settings.stream ~= nil }) }
