-- Lists the jobs of each reference in the index, in the order in which they were added.

local function placeOf(job)
  return Index.scope('reference', job.reference), job.referenceEntry .. job.id
end

function References.add(job)
  -- An imported job brings its entry along.
  job.referenceEntry = job.referenceEntry or Index.entry(0)
  queue.sequence = math.max(queue.sequence, Index.sequence(job.referenceEntry))
  Index.add(placeOf(job))
end

function References.remove(job)
  Index.remove(placeOf(job))
end
