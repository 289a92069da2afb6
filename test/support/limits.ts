import { Limiter } from "../../src/index.ts";

/** A limiter under the test's prefix, which is closed when the test ends. */
export function limiterOf(t, limits, name = "api", options = {}) {
  const limiter = new Limiter(name, { ...t.options, limits, ...options });
  t.defer(() => limiter.close());
  return limiter;
}

/** The most that was granted within any span of `duration`. */
export function fullestWindow(grants, duration) {
  const sorted = grants.toSorted((a, b) => a.grantedAt - b.grantedAt);
  let [fullest, sum, first] = [0, 0, 0];
  for (const { grantedAt, cost } of sorted) {
    sum += cost;
    while (sorted[first].grantedAt < grantedAt - duration) sum -= sorted[first++].cost;
    fullest = Math.max(fullest, sum);
  }
  return fullest;
}
