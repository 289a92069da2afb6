import { MoonqError } from "../base/moonq-error.ts";

interface Place<T> {
  node: T;
  index: number;
  /** In which reading of the list, from first to last, it comes after all that it waits for. */
  pass: number;
  unmet: number;
  dependents: Place<T>[];
}

/** Puts each node after those that it waits for, and otherwise keeps their order. It refuses a cycle. */
export function inOrder<T extends { ref: string }>(nodes: T[], waitsFor: (node: T) => string[]): T[] {
  const places = nodes.map((node, index): Place<T> => ({ node, index, pass: 0, unmet: 0, dependents: [] }));
  const byRef = new Map(places.map((place) => [place.node.ref, place]));
  for (const place of places) {
    for (const ref of waitsFor(place.node)) {
      const dependency = byRef.get(ref);
      if (!dependency) {
        const message = `the node "${place.node.ref}" depends on the unknown ref ${MoonqError.show(ref)}`;
        throw new MoonqError("INVALID_GRAPH", message);
      }
      dependency.dependents.push(place);
      place.unmet++;
    }
  }
  const free = places.filter((place) => place.unmet === 0);
  for (const { index, pass, dependents } of free) {
    for (const dependent of dependents) {
      dependent.pass = Math.max(dependent.pass, dependent.index < index ? pass + 1 : pass);
      if (--dependent.unmet === 0) free.push(dependent);
    }
  }
  if (free.length < places.length) {
    const refs = places.filter((place) => place.unmet > 0).map((place) => place.node.ref);
    throw new MoonqError("INVALID_GRAPH", `the dependencies form a cycle among ${MoonqError.show(refs)}`);
  }
  return free.sort((a, b) => a.pass - b.pass || a.index - b.index).map((place) => place.node);
}
