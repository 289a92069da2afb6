// `npm run test:bullmq -- [parts of file names]`: runs the programs, and counts the members that match.
//
//   --only bullmq|moonq   runs one side alone, and prints what each program gives
//   --title TEXT          only the programs with that in their titles
import process from "node:process";
import { inspect, parseArgs } from "node:util";
import { useRedis } from "../support/servers.ts";
import { compare, loadPrograms, runOn, type Side } from "./compare.ts";
import { judgeMembers } from "./members.ts";

const AT_ONCE = 6;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { only: { type: "string" }, title: { type: "string", default: "" } },
});
const programs = (await loadPrograms(positionals)).filter(({ title }) => title.includes(values.title));
const redis = await useRedis("TEST_REDIS_URL");
const waiting = [...programs];
let failures = 0;

async function runEach(): Promise<void> {
  for (let program = waiting.shift(); program; program = waiting.shift()) {
    try {
      if (!values.only) await compare(program, redis.url);
      else
        console.log(
          program.title,
          inspect(await runOn(values.only as Side, program, redis.url), { depth: 8, breakLength: 150 }),
        );
    } catch (error) {
      failures++;
      console.log(
        `FAIL ${program.title}\n${error.message}\n${error.cause?.stack.split("\n").slice(1, 4).join("\n") ?? ""}`,
      );
    }
  }
}

await Promise.all(Array.from({ length: AT_ONCE }, runEach));
await redis.stop();
if (positionals.length === 0 && !values.title)
  for (const [verdict, members] of Object.entries(judgeMembers(programs)))
    console.log(`${verdict}: ${members.length}`, verdict === "matches" ? "" : members.join(" "));
console.log(`${programs.length - failures} passed, ${failures} failed`);
process.exit(failures > 0 || programs.length === 0 ? 1 : 0);
