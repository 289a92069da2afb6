-- Gives an imported job back what it held in the queue that it comes from.

function Imports.arrive(job)
  local unfinished = not job.finishedAt
  if unfinished and job.slot then
    Groups.takeSlot(job).concurrency = job.group.concurrency
  else
    job.slot = nil
  end
  if unfinished and job.deduplication and not job.follows then
    Deduplication.resume(job)
  end
  if job.awaits then
    Messages.await(job)
  end
  if job.dependents then
    Graph.tellDependents(job)
  end
end
