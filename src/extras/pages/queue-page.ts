import {
  type GroupInfo,
  JOB_STATES,
  type Job,
  type JobQuery,
  type JobState,
  type Queue,
} from "../../index.ts";
import { partsOf, Redaction } from "../redaction/index.ts";
import { byUrgency, count, fromNow, limitsInWords, stopsInWords } from "../words/index.ts";
import { badge, document, facts, link, named, section, table } from "./frame.ts";
import { type Content, type Html, html, shorten } from "./html.ts";
import { jobUrl, type QueueVisit, queueUrl, trail, type Visit } from "./visit.ts";

const PAGE = { order: "desc", limit: 25, maxBytes: 2 ** 21 } as const;
const GROUPS_PER_PAGE = 50;
const FILTERS = ["search", "state", "name", "group", "reference"] as const;
const MAX_WORDS = 20;

type Filters = Partial<Record<(typeof FILTERS)[number], string>>;

/** A list shows a job's data alone, so it reads nothing else to learn from. */
function redactionIn({ hidden }: Visit, job: Job): Redaction {
  const { values, messages } = partsOf(job, [], job.data);
  return new Redaction(hidden, [...values, ...messages]);
}

const shownData = (visit: Visit, job: Job): string =>
  JSON.stringify(redactionIn(visit, job).value(job.data)) ?? "";

/** With hidden fields it searches what is shown, or a visitor could guess a secret letter by letter. */
function queryOf(visit: Visit, { search, state, ...exact }: Filters): JobQuery {
  const query = { ...exact, search, state: state as JobState };
  if (visit.hidden.none) return query;
  const words = (search ?? "").toLowerCase().split(/\s+/).filter(Boolean).slice(0, MAX_WORDS);
  const where = (job: Job): boolean => {
    const redaction = redactionIn(visit, job);
    const { group, reference } = redaction.value(job.opts) as Job["opts"];
    if ((exact.group && group?.id !== exact.group) || (exact.reference && reference !== exact.reference))
      return false;
    const text = `${job.name}\n${job.id}\n${JSON.stringify(redaction.value(job.data))}`.toLowerCase();
    return words.every((word) => text.includes(word) || text.includes(JSON.stringify(word).slice(1, -1)));
  };
  return { ...query, search: undefined, where };
}

async function jobList(visit: QueueVisit, filters: Filters, cursor: string | null): Promise<Content> {
  const { queue } = visit;
  const page = await queue.getJobs({ ...queryOf(visit, filters), ...PAGE, cursor });
  const rows = page.jobs.map((job) => [
    link(jobUrl(visit, queue.name, job.id), job.id),
    named(job.name),
    badge(job.state),
    html`<time>${fromNow(job.finishedOn ?? job.dueOn ?? job.processedOn ?? job.timestamp)}</time>`,
    html`<code>${shorten(shownData(visit, job), 120)}</code>`,
  ]);
  const more =
    page.cursor &&
    link(
      queueUrl(visit, queue.name, { ...filters, cursor: page.cursor }),
      rows.length > 0 ? "More" : "Look further",
    );
  const none = html`<p class="soft">${more ? "None in the part that was searched." : "None."}</p>`;
  return [
    rows.length > 0 ? table(["Id", "Name", "State", "When", "Data"], rows) : none,
    more && html`<p>${more}</p>`,
  ];
}

function searchForm({ basePath, queue }: QueueVisit, filters: Filters): Html {
  const field = (name: keyof Filters, label: string): Html =>
    html`<label>${label}<input name="${name}" value="${filters[name]}" autocapitalize="off"></label>`;
  const states = JOB_STATES.map(
    (state) => html`<option${state === filters.state && " selected"}>${state}</option>`,
  );
  return html`<form class="row" action="${basePath}/queue"><input type="hidden" name="queue" value="${queue.name}">
${field("search", "Words")}<label>State<select name="state"><option value="">any</option>${states}</select></label>
${field("name", "Name")}${field("group", "Group")}${field("reference", "Reference")}<button>Search</button></form>`;
}

function groupRow(visit: QueueVisit, group: GroupInfo): Content[] {
  const shown = (new Redaction(visit.hidden, []).value({ group: { id: group.id } }) as Job["opts"]).group?.id;
  return [
    shown === group.id
      ? link(queueUrl(visit, visit.queue.name, { group: group.id }), group.id)
      : named(shown ?? ""),
    count(group.waiting),
    count(group.active),
    limitsInWords(group).join(", ") || "none",
    stopsInWords(group).join(", "),
  ];
}

/** The first page also has those that are stopped, wherever they stand among the others. */
async function groupList(visit: QueueVisit): Promise<Content> {
  const { queue, query } = visit;
  const cursor = query.get("groups");
  const page = await queue.getGroups({ limit: GROUPS_PER_PAGE, cursor });
  const limited =
    page.cursor && !cursor ? (await queue.getGroups({ limited: true, limit: 5000 })).groups : [];
  const stopped = limited
    .filter(({ paused, heldUntil }) => paused || heldUntil)
    .sort(byUrgency)
    .slice(0, GROUPS_PER_PAGE);
  const groups = [...new Map([...stopped, ...page.groups].map((group) => [group.id, group])).values()].sort(
    byUrgency,
  );
  const rows = groups.map((group) => groupRow(visit, group));
  return [
    rows.length > 0
      ? table(["Group", "Waiting", "Active", "Limits", "Stopped"], rows)
      : html`<p class="soft">None.</p>`,
    page.cursor && html`<p>${link(queueUrl(visit, queue.name, { groups: page.cursor }), "More groups")}</p>`,
  ];
}

export async function queuePage(visit: QueueVisit): Promise<Response> {
  const { queue, query } = visit;
  const filters: Filters = Object.fromEntries(
    FILTERS.flatMap((name) => (query.get(name) ? [[name, query.get(name)]] : [])),
  );
  const isSearch = query.has("cursor") || FILTERS.some((name) => query.has(name));
  const [counts, limits, workers] = await Promise.all([
    queue.getJobCounts(),
    queue.getLimits(),
    queue.getWorkers(),
  ]);
  const body = [
    trail(visit, queue.name),
    html`<h1>${named(queue.name)}</h1>`,
    facts([
      ...JOB_STATES.map((state): [string, Content] => [
        state,
        link(queueUrl(visit, queue.name, { state }), count(counts[state])),
      ]),
      ["workers", count(workers.length)],
      ["queue limits", [...stopsInWords(limits), ...limitsInWords(limits)].join(", ") || "none"],
    ]),
    section("Search", [
      searchForm(visit, filters),
      isSearch && (await jobList(visit, filters, query.get("cursor"))),
    ]),
    !isSearch && section("Groups", await groupList(visit)),
    !isSearch && section("Cancelled jobs", await jobList(visit, { state: "cancelled" }, null)),
  ];
  return document(queue.name, body);
}

export async function indexPage(visit: Visit, queues: Queue[]): Promise<Response> {
  const items: Html[] = [];
  for (const { name } of queues)
    if (await visit.may("list", name)) items.push(html`<li>${link(queueUrl(visit, name), name)}</li>`);
  return document("Queues", [
    trail(visit),
    section("Queues", items.length > 0 ? html`<ul>${items}</ul>` : "None."),
  ]);
}
