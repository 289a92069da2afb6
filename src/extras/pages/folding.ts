// Makes a graph small enough to draw, by folding jobs that are alike into one box.
import type { JobGraph, JobSummary } from "../../index.ts";

export interface Folded {
  /** The first has the graph's first job, alone. */
  boxes: JobSummary[][];
  /** By the places of their boxes. */
  edges: [from: number, to: number][];
  /** Whether edges that others imply have been left out. */
  isThinned?: boolean;
}

const MAX_BOXES = 40;
const MAX_EDGES = 120;
/** How many levels the edges may pass by in all. Each takes room beside the boxes there, and time to lay out. */
const MAX_DETOURS = 30;
/** Dozens side by side fit no screen. */
const MAX_ABREAST = 8;

/** How many steps of dependencies lead up to each job. The jobs of a cycle stay where it begins. */
function levelsOf(size: number, edges: Folded["edges"]): number[] {
  const [levels, awaited] = [new Array<number>(size).fill(0), new Array<number>(size).fill(0)];
  const dependents = levels.map((): number[] => []);
  for (const [from, to] of edges) {
    dependents[from]?.push(to);
    awaited[to] = (awaited[to] ?? 0) + 1;
  }
  const free = [...levels.keys()].filter((job) => awaited[job] === 0);
  for (const job of free) {
    for (const next of dependents[job] ?? []) {
      levels[next] = Math.max(levels[next] ?? 0, (levels[job] ?? 0) + 1);
      awaited[next] = (awaited[next] ?? 0) - 1;
      if (awaited[next] === 0) free.push(next);
    }
  }
  return levels;
}

/** What jobs must share to be folded. `distance` is in levels from the first job. */
type Likeness = (job: JobSummary, distance: number) => unknown[];

const within = (distance: number, reach: number): number => Math.max(-reach, Math.min(reach, distance));

/** From the finest to the coarsest, which leaves a box for each state before, beside and after the job. */
const LIKENESSES: Likeness[] = [
  ({ queue, id }) => [queue, id],
  ({ queue, name, state }, distance) => [distance, state, queue, name],
  ({ queue, state }, distance) => [distance, state, queue],
  ({ queue, state }, distance) => [within(distance, 4), state, queue],
  ({ state }, distance) => [within(distance, 2), state],
  ({ state }, distance) => [within(distance, 1), state],
];

function foldBy(
  likeness: Likeness,
  nodes: JobSummary[],
  edges: Folded["edges"],
  levels: number[],
): Folded & { abreast: number } {
  const places = new Map<string, number>();
  const boxes: JobSummary[][] = [];
  const perLevel = new Map<number | undefined, number>();
  const boxOf = nodes.map((job, i) => {
    const key = i === 0 ? "" : JSON.stringify(likeness(job, (levels[i] ?? 0) - (levels[0] ?? 0)));
    if (!places.has(key)) {
      places.set(key, boxes.push([]) - 1);
      perLevel.set(levels[i], (perLevel.get(levels[i]) ?? 0) + 1);
    }
    boxes[places.get(key) as number]?.push(job);
    return places.get(key) as number;
  });
  const between = edges
    .map((ends) => ends.map((job) => boxOf[job]) as [number, number])
    .filter(([from, to]) => from !== to);
  const distinct = [...new Map(between.map((ends) => [String(ends), ends])).values()];
  return { boxes, edges: distinct, abreast: Math.max(...perLevel.values()) };
}

function detoursOf({ boxes, edges }: Folded): number {
  const levels = levelsOf(boxes.length, edges);
  return edges.reduce((sum, [from, to]) => sum + Math.max((levels[to] ?? 0) - (levels[from] ?? 0) - 1, 0), 0);
}

/** Without each edge whose end can be reached by the others. */
function thinned({ boxes, edges }: Folded): Folded {
  const next = boxes.map(() => new Set<number>());
  for (const [from, to] of edges) next[from]?.add(to);
  const kept = edges.filter(([from, to]) => {
    next[from]?.delete(to);
    const reached = new Set([from]);
    for (const box of reached) for (const other of next[box] ?? []) reached.add(other);
    return !reached.has(to) && next[from]?.add(to);
  });
  return { boxes, edges: kept, isThinned: kept.length < edges.length };
}

const isTangled = (folded: Folded): boolean =>
  folded.edges.length > MAX_EDGES || detoursOf(folded) > MAX_DETOURS;

export function fold({ nodes, edges }: JobGraph): Folded {
  const places = new Map(nodes.map(({ queue, id }, i) => [JSON.stringify([queue, id]), i]));
  const placeOf = (queue: string | undefined, id: string): number =>
    places.get(JSON.stringify([queue, id])) ?? 0;
  const numbered = edges.map((edge): [number, number] => [
    placeOf(edge.fromQueue, edge.from),
    placeOf(edge.toQueue, edge.to),
  ]);
  const levels = levelsOf(nodes.length, numbered);
  let folded: Folded = { boxes: [], edges: [] };
  for (const likeness of LIKENESSES) {
    const { abreast, ...next } = foldBy(likeness, nodes, numbered, levels);
    if (next.boxes.length > MAX_BOXES) continue;
    folded = isTangled(next) ? thinned(next) : next;
    if (abreast <= MAX_ABREAST && !isTangled(folded)) break;
  }
  return folded;
}
