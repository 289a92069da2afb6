import { listQueues, MoonqError } from "../../index.ts";
import { plural } from "../words/index.ts";
import { checkQueue, checkServer, type Finding } from "./checkup.ts";
import type { Call, Command } from "./command.ts";

const LEVELS = ["problem", "warning", "note"];

async function examine(call: Call): Promise<{ queues: string[]; findings: Finding[] }> {
  for (const name of call.args) await call.existingQueue(name);
  const queues = call.args.length > 0 ? call.args : await listQueues(call.redis);
  const servers = await call.queue(queues[0] ?? "doctor").getServers();
  // The masters of a Cluster are mostly alike.
  const findings = [
    ...new Map(
      servers.flatMap((server) => [...checkServer(server)]).map((each) => [each.message, each]),
    ).values(),
  ];
  for (const name of queues) {
    const queue = call.queue(name);
    findings.push(...(await checkQueue(queue).finally(() => queue.close())));
  }
  return { queues, findings: findings.sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level)) };
}

export const doctor: Command = {
  usage: "[queue...]",
  summary: "Check Redis and these queues, or all, and say what to do",
  async run(call) {
    const { queues, findings } = await call.terminal.progress("Checking", () => examine(call));
    const lines = findings.flatMap(({ level, queue, message, advice }) => [
      `${level.toUpperCase().padEnd(7)}  ${queue === undefined ? "" : `Queue ${MoonqError.show(queue)}: `}${message}`,
      `         ${advice}`,
      "",
    ]);
    const problems = findings.filter(({ level }) => level === "problem").length;
    const summary = `Checked Redis and ${plural(queues.length, "queue")}${findings.length > 0 ? "" : ": all is well"}.`;
    await call.terminal.result({ ok: problems === 0, queues, findings }, [...lines, summary]);
    if (problems > 0) throw new MoonqError("UNHEALTHY", `found ${plural(problems, "problem")}`);
  },
};
