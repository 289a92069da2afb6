// `npm run test:upgrade`: the last release and the working tree share queues, and read what the other wrote.
import process from "node:process";
import { begin, chosen, finish, versionOf } from "../faults/report.ts";
import { startServer } from "../support/servers.ts";
import { type Build, loadBuilds, RELEASE } from "./builds.ts";
import { FIRST_USES, refusedAfter } from "./format-two.ts";
import { HANDOVERS } from "./handovers.ts";
import { rollForwardAndBack } from "./rolling.ts";
import { SharedQueue } from "./shared-queue.ts";
import { FEATURES } from "./side-by-side.ts";

const { only } = begin({ only: "" }, 30);
const parts = chosen(
  { ...FEATURES, "a rolling upgrade and rollback": rollForwardAndBack, ...HANDOVERS },
  only,
);
const { release, tree } = await loadBuilds().catch((error: Error) => {
  console.error(error.message);
  process.exit(2);
});
const server = await startServer();

/** With no listener the release takes other scripts, which write other forms. */
const CASTS = [false, true].flatMap((listening) =>
  [
    [release, tree],
    [tree, release],
  ].map((builds) => ({
    builds,
    listening,
    title: `${builds[0].name} first${listening ? ", listeners" : ""}`,
  })),
);

let queues = 0;

async function play(part: typeof rollForwardAndBack, builds: Build[], listening: boolean): Promise<void> {
  const q = new SharedQueue(server, `queue-${++queues}`, builds);
  try {
    if (listening) await q.listen();
    await part(q, q.a, q.b);
    await q.assertSound();
  } finally {
    await q.close();
  }
}

const rows = [["Part", ...CASTS.map(({ title }) => title)]];
const problems: string[] = [];
for (const [name, part] of parts) {
  console.log(name);
  const row = [name];
  for (const { builds, listening, title } of CASTS) {
    // A listener would write to the queue that one build must have to itself.
    if (listening && name in HANDOVERS) {
      row.push("");
      continue;
    }
    const error = await play(part, builds, listening).catch((thrown: Error) => thrown);
    if (error) problems.push(`${name} (${title}): ${error.stack}`);
    row.push(error ? "FAIL" : "ok");
  }
  rows.push(row);
}
for (const use of only ? [] : Object.keys(FIRST_USES)) {
  const error = await refusedAfter(use, server, release, tree).catch((thrown: Error) => thrown);
  if (error) problems.push(`${use}: ${error.stack}`);
  rows.push([`refused after ${use}`, error ? "FAIL" : "ok", "", "", ""]);
}
finish(rows, problems, `Release ${RELEASE}`, await versionOf(server));
await server.stop();
