-- Every field that a job can hold. `npm run lua` refuses a script that uses any other.
--
-- All but the first five are stored in the job's status. Times are in epoch milliseconds.

return {
  id = 'its id',
  ids = 'the ids of all the jobs that it stands for, if it is a bundle',
  members = 'what stands for each of them in the sorted set that a bundle was read from',
  stamp = 'the position that the record of a new bundle gives its first job',
  plain = 'no feature is on it: true if its status was short, and "json" for a bundle whose status was not',
  bare = 'its status was a lock alone, so its priority is known only to its record',

  state = 'staged, wait, active, delayed, blocked, completed, failed, cancelled or removed',
  was = 'the state that a removed job was in, or ended in',
  position = 'its place in the line',
  entry = 'its sort key among the ranked, delayed or blocked jobs',
  priority = 'lower starts first; absent for 0, unless the job is ranked all the same',
  changedPriority = 'the priority that it was given by hand, in place of that of its record',
  lifo = 'it goes before the others of its priority',
  size = 'about how many bytes a claim of it returns, if that is many',

  addedAt = 'when it was added, if its record is too large to have been stamped',
  delay = 'in an add alone: what `due` is to be, counted from now',
  due = 'when it may start',
  notBefore = 'when it may first run, if that is not what its record says, or a fatal edge has taken `due` away',
  skipped = 'the due time that the latest promotion cut short',
  lastDelay = 'the wait that its latest run ended with, if any',
  changedDelay = 'the wait that it was given by hand, while it is delayed',
  expiresIn = 'in an add alone: what `expiresAt` is to be, counted from now',
  expiresAt = 'when it fails if it has not started',
  waived = 'it was retried by hand when past its expiry, which no longer applies',
  readyAt = 'when it last came back to the wait state',
  startedAt = 'when its latest run began',
  finishedAt = 'when it completed, failed or was cancelled',

  lock = 'the claim that holds it',
  alias = 'a lock and, after a space, the token that its holder has chosen for it',
  worker = 'who made its latest run',
  attempts = 'how many runs completed or failed',
  stalls = 'how often its lease ran out',
  accused = 'the lock of a run whose stall would be its own doing, as far as its worker can tell',
  blamed = 'its latest stall was of such a run',
  deferrals = 'how often it threw RetryLater',
  interrupted = 'it was cancelled while it ran',
  reason = 'the message of its latest failure',
  code = 'the code of its latest failure',

  pinned = 'trimming neither counts nor removes it',
  keep = 'the { age, count, fromWorker } that it finished under, if that had an age',

  result = 'it may have a result',
  resultSize = 'about how many bytes that has, if they are many',
  notes = 'it has notes',
  history = 'how many entries its note of attempts has',
  progress = 'it has a note of progress',
  logs = 'how many lines it has logged',
  cleared = 'the number of the last of those that was removed on request',
  updated = 'its data is in a note, and no longer that of its record',
  resolved = 'that data has the results of its dependencies in it',
  steps = 'it has stored steps',

  -- Groups
  group = 'its { id, concurrency, ordered, rateLimit }',
  ordered = 'it starts in order, and keeps its slot through retries',
  groupEntry = "its sort key in the group's backlog",
  slot = "it holds one of the group's slots",
  lined = 'its group counts it among those that a worker may claim',

  -- Graphs and children
  edges = 'how many of its dependencies have not completed, by what they say',
  onDependencyFailure = 'fail, continue or wait',
  failurePolicy = 'what its own failure does to its dependents, whatever theirs say',
  detached = 'its dependents no longer wait for it',
  startsEarly = 'a failure has let it start before its other dependencies have ended',
  delayAfter = 'how long it is to wait once its dependencies have ended',
  inherit = "it takes its dependencies' data too",
  dependents = 'some job depends on it',
  cursor = 'how far the walk over its edges has come',
  relinking = 'when an import began that walk',
  cascaded = 'it ended because of a dependency, and comes back with it',
  cause = 'what it is told of the dependency that stopped it',
  root = 'the first cause in that chain',
  parent = 'the job whose child it is',
  children = 'it has added children',
  reviving = 'its cancelled children are being brought back',
  relinks = 'how often a child had the id of an earlier dependency',
  gate = 'the add of several calls that has staged it',

  -- Edges to other queues
  remote = 'it depends on jobs of other queues, of which so many are not known to be gone',
  outward = 'the address of a dependent in another queue, for which it has no note',
  token = 'the token of those edges that it was added with',
  inherited = 'a dependent in another queue takes its data too',
  parentEdge = 'the address of its parent, if that is in another queue',

  -- Waits and failures
  awaits = 'the { names, deadline } of the messages that it waits for',
  carried = 'what its latest run left for the next, as it ended in a wait',
  hastened = 'when it is to run again at the latest, if this run ends with something carried',
  failures = 'the { reason, code } of each final failure that its onFailure job is yet to be posted for',

  -- Deduplication, references, tallies and waiters
  deduplication = 'its { id, ttl, replace, replaceDelayed, extend, keepLast }',
  follows = 'the running holder of that id, whose end it waits for',
  successor = 'the job that follows it in that way',
  replaces = 'the job that is to go when this one is no longer staged',
  reference = 'the key that it is listed under',
  referenceEntry = 'its sort key in that list',
  custom = 'while it is staged: its id is one for a tally to remember',
  tally = 'the tally that counts it, by when that was opened',
  singledOut = 'it was last cancelled while that tally was open, and so not with the rest',
  tickets = 'the callers that wait for its outcome',

  -- Schedules
  schedule = 'the key of the schedule whose next run it is, until it starts',
}
