-- The workers that have said lately that they are alive.

function Workers.announce(worker, life)
  worker.lastSeen, worker.expiresAt = now, now + life
  Docs.set('worker', worker.id, worker)
  Index.add(Index.scope('worker', '') .. worker.id)
  Timers.set('worker', worker.id, worker.expiresAt)
end

function Workers.remove(id)
  Docs.set('worker', id, nil)
  Index.remove(Index.scope('worker', '') .. id)
  Timers.clear('worker', id)
end
