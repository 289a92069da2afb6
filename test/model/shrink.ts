const SHRINK_TIME = 10_000;

/**
 * Leaves out ever shorter stretches of a failing sequence, for as long as it still fails. `attempt` gives
 * nothing if a sequence passes, and otherwise a failure with the `operations` up to the one that failed.
 * fast-check's own shrinking takes minutes over sequences that each need a Redis.
 */
export async function shrink(first, attempt) {
  const deadline = performance.now() + SHRINK_TIME;
  let failure = first;
  for (let size = Math.ceil(first.operations.length / 2); size >= 1; size = Math.floor(size / 2)) {
    for (let from = 0; from < failure.operations.length && performance.now() < deadline; ) {
      const shorter = await attempt(failure.operations.toSpliced(from, size));
      if (shorter) failure = shorter;
      else from += size;
    }
  }
  return failure;
}
