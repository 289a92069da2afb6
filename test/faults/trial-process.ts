// One trial in a process of its own, so that its audit holds up no other's proxies, and its memory goes with it.
// It prints a line of JSON for each step and then for its outcome, and ends when its stdin does.
import process from "node:process";
import { KINDS } from "./kinds.ts";

const { kind, ...size } = JSON.parse(process.argv[2]);
const say = (message: object) => console.log(JSON.stringify(message));

process.stdin.resume().on("end", () => process.exit());
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

const outcome = await KINDS[kind]
  .run({ ...size, progress: (step) => say({ step }) })
  .catch((error) => ({ problems: [error.stack] }));
say({ outcome });
