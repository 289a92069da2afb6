import type * as Dagre from "@dagrejs/dagre";
import { checkPeer } from "../peers/index.ts";
import type { Folded } from "./folding.ts";

interface Size {
  width: number;
  height: number;
}

const BOX = { width: 156, height: 46 };
const SMALL_BOX = { width: 108, height: 46 };
/** What a phone has left for a picture. */
export const PHONE_WIDTH = 310;

export interface Point {
  x: number;
  y: number;
}

export interface Layout extends Size {
  box: Size;
  /** The middle of each box, and the points that each edge passes. */
  boxes: Point[];
  edges: Point[][];
}

async function loadDagre(): Promise<typeof Dagre | undefined> {
  try {
    checkPeer("@dagrejs/dagre", "moonq/pages");
    const loaded = await import("@dagrejs/dagre");
    // Its first version is CommonJS.
    return ("default" in loaded ? loaded.default : loaded) as typeof Dagre;
  } catch {
    return undefined;
  }
}

function arrange(dagre: typeof Dagre, { boxes, edges }: Folded, box: Size, rankdir: "TB" | "LR"): Layout {
  const graph = new dagre.graphlib.Graph();
  graph.setGraph({ rankdir, nodesep: 12, ranksep: rankdir === "TB" ? 34 : 22, marginx: 4, marginy: 4 });
  for (const place of boxes.keys()) graph.setNode(String(place), { ...box });
  for (const [from, to] of edges) graph.setEdge(String(from), String(to), {});
  dagre.layout(graph);
  const { width = 0, height = 0 } = graph.graph() as Partial<Size>;
  return {
    width: Math.ceil(width),
    height: Math.ceil(height),
    box,
    boxes: boxes.map((_, place) => graph.node(String(place)) as Point),
    edges: edges.map(([from, to]) => (graph.edge(String(from), String(to)) as { points: Point[] }).points),
  };
}

/** One for a large screen and, if that fits no phone, one for a phone. Nothing if the library is not installed. */
export async function layOut(folded: Folded): Promise<{ wide: Layout; narrow?: Layout } | undefined> {
  const dagre = await loadDagre();
  if (!dagre) return undefined;
  const wide = arrange(dagre, folded, BOX, "TB");
  if (wide.width <= PHONE_WIDTH) return { wide };
  const [down, across] = [arrange(dagre, folded, SMALL_BOX, "TB"), arrange(dagre, folded, SMALL_BOX, "LR")];
  return { wide, narrow: across.width < down.width ? across : down };
}
