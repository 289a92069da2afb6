// A job's graph as SVG, with a list of the jobs in each folded box.
import type { JobGraph, JobSummary } from "../../index.ts";
import { installCommand } from "../peers/index.ts";
import { count, plural } from "../words/index.ts";
import { fold } from "./folding.ts";
import { badge, link, named, section } from "./frame.ts";
import { type Content, type Html, html, shorten } from "./html.ts";
import { type Layout, layOut, PHONE_WIDTH, type Point } from "./layout.ts";
import { jobUrl, type QueueVisit } from "./visit.ts";

export const MAX_GRAPH_JOBS = 10_000;
const MAX_LISTED = 50;
/** In pixels, of a box's title and of the line under it. */
const [TITLE_LETTER, DETAIL_LETTER] = [8, 7];
/** Any smaller could not be read, so the picture scrolls instead. */
const MIN_SCALE = 0.65;

interface Box {
  jobs: JobSummary[];
  title: string;
  detail: string;
  state: string;
  href: string | undefined;
}

/** Only a job that the visitor may see has a name, and so a link. */
async function withoutUnseen(visit: QueueVisit, graph: JobGraph): Promise<JobGraph> {
  const queues = [...new Set(graph.nodes.map(({ queue }) => queue))];
  const allowed = await Promise.all(queues.map((queue) => queue === undefined || visit.may("get", queue)));
  const nodes = graph.nodes.map((job) =>
    allowed[queues.indexOf(job.queue)] ? job : { ...job, name: undefined },
  );
  return { ...graph, nodes };
}

const urlOf = (visit: QueueVisit, { queue = visit.queue.name, id, name }: JobSummary): string | undefined =>
  name === undefined ? undefined : jobUrl(visit, queue, id);

function boxOf(visit: QueueVisit, jobs: JobSummary[], place: number): Box {
  const first = jobs[0] as JobSummary;
  const shared = (field: "name" | "queue"): string | undefined =>
    jobs.every((job) => job[field] === first[field]) ? first[field] : undefined;
  const [name, queue, { state }] = [shared("name"), shared("queue"), first];
  const detail = queue === undefined ? state : `${state} · ${queue}`;
  if (jobs.length === 1) return { jobs, title: name ?? first.id, detail, state, href: urlOf(visit, first) };
  const title = name === undefined ? plural(jobs.length, "job") : `${count(jobs.length)} × ${name}`;
  return { jobs, title, detail, state, href: `#box-${place}` };
}

/** Each inner point is a bend, which is rounded. */
function pathThrough(points: Point[]): string {
  const at = ({ x, y }: Point): string => `${x.toFixed(1)},${y.toFixed(1)}`;
  const bends = points.slice(1, -1).map((bend, i) => {
    const next = points[i + 2] as Point;
    return `Q${at(bend)} ${at({ x: (bend.x + next.x) / 2, y: (bend.y + next.y) / 2 })}`;
  });
  return `M${at(points[0] as Point)}${bends.join("")}L${at(points.at(-1) as Point)}`;
}

/** As much as fits in the room of so many ordinary letters. Capitals and most other scripts take more. */
function fitted(text: string, room: number): string {
  let [length, used] = [0, 0];
  for (const letter of text) {
    used += /[MW]|[^ -\u052f]/.test(letter) ? 1.7 : /[mw\p{Lu}]/u.test(letter) ? 1.3 : 0.95;
    if (used > room) return shorten(text, length);
    length += letter.length;
  }
  return text;
}

function drawBox({ jobs, title, detail, state, href }: Box, layout: Layout, place: number): Html {
  const [{ width, height }, { x, y }] = [layout.box, layout.boxes[place] as Point];
  const frame = (shift: number): Html =>
    html`<rect x="${x - width / 2 + shift}" y="${y - height / 2 + shift}" width="${width}" height="${height}" rx="7"/>`;
  const tip = shorten(
    jobs.length === 1 ? `${title} (${jobs[0]?.id}), ${detail}` : `${title}, ${detail}`,
    300,
  );
  const content = html`<title>${tip}</title>${jobs.length > 1 && frame(3)}${frame(0)}
<text x="${x}" y="${y - 3}">${fitted(title, width / TITLE_LETTER)}</text><text x="${x}" y="${y + 14}">${fitted(detail, width / DETAIL_LETTER)}</text>`;
  return html`<g class="${state}${place === 0 && " current"}">${href ? html`<a href="${href}">${content}</a>` : content}</g>`;
}

function draw(boxes: Box[], layout: Layout, screen: "any" | "wide" | "narrow"): Html {
  const { width, height } = layout;
  const shrinks = screen === "narrow" && width * MIN_SCALE <= PHONE_WIDTH;
  return html`<div class="picture ${screen}${shrinks && " shrinks"}"><svg width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" aria-label="The job's graph">
<marker id="arrow-${screen}" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto"><path d="M0,0L8,4L0,8Z"/></marker>
${layout.edges.map((points) => html`<path d="${pathThrough(points)}" marker-end="url(#arrow-${screen})"/>`)}
${boxes.map((box, place) => drawBox(box, layout, place))}
</svg></div>`;
}

function list(visit: QueueVisit, { jobs, title, detail }: Box, place: number, isOpen: boolean): Html {
  const items = jobs.slice(0, MAX_LISTED).map((job) => {
    const href = urlOf(visit, job);
    return html`<li>${href ? link(href, job.id) : named(job.id)} ${named(job.name ?? "")} ${badge(job.state)}</li>`;
  });
  const more =
    jobs.length > MAX_LISTED && html`<li class="soft">and ${count(jobs.length - MAX_LISTED)} more</li>`;
  return html`<details${isOpen && " open"}><summary>${named(title)}, ${named(detail)}</summary><ul id="box-${place}">${items}${more}</ul></details>`;
}

export async function graphSection(visit: QueueVisit, graph: JobGraph): Promise<Content> {
  if (graph.nodes.length < 2) return undefined;
  const folded = fold(await withoutUnseen(visit, graph));
  const boxes = folded.boxes.map((jobs, place) => boxOf(visit, jobs, place));
  const layout = await layOut(folded);
  return section("Graph", [
    layout
      ? [
          draw(boxes, layout.wide, layout.narrow ? "wide" : "any"),
          layout.narrow && draw(boxes, layout.narrow, "narrow"),
        ]
      : html`<p class="soft">To see this as a picture: <code>${installCommand("@dagrejs/dagre")}</code></p>`,
    layout &&
      folded.isThinned &&
      html`<p class="soft">Dependencies that follow from others are not drawn.</p>`,
    graph.truncated &&
      html`<p class="soft">The graph goes on beyond these ${plural(graph.nodes.length, "job")}.</p>`,
    boxes.map((box, place) => (!layout || box.jobs.length > 1) && list(visit, box, place, !layout)),
  ]);
}
