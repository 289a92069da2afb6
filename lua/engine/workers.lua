-- The workers that have said lately that they are alive.

function Workers.announce(worker, life)
  worker.lastSeen, worker.expiresAt = now, now + life
  Documents.set('worker', worker.id, worker)
  Index.add(Index.scope('worker', ''), worker.id)
  Timers.set('worker', worker.id, worker.expiresAt)
end

function Workers.remove(id)
  Documents.set('worker', id, nil)
  Index.remove(Index.scope('worker', ''), id)
  Timers.clear('worker', id)
end
