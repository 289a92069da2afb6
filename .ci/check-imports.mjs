// Imports point one way: extras → the public API → the store. Only the store knows a Redis client.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

const CORE_FOLDERS = ["store", "queue", "worker", "schedule", "workflow"];
/** The public classes and their parts, which the store must not call up to. */
const FRONTS =
  /^(index|queue|worker|job|job-scheduler|queue-events|batch-worker|context)\.ts$|^(queue|worker|schedule|workflow)\//;

const extraOf = (file) =>
  file.includes("/") && !CORE_FOLDERS.includes(file.split("/")[0]) ? file.split("/")[0] : undefined;

function objection(file, specifier, typeOnly, dynamic) {
  if (specifier.startsWith("node:")) return undefined;
  if (!specifier.startsWith(".")) {
    if (/^(ioredis|redis|bun)$/.test(specifier))
      return file.startsWith("store/") ? undefined : "only the store knows a client";
    if (specifier === "cron-parser") return dynamic ? undefined : "cron-parser loads on first use";
    return extraOf(file) ? undefined : "the core has no other dependency";
  }
  const target = relative("src", join("src", dirname(file), specifier));
  if (extraOf(file)) {
    const isOwn = extraOf(target) === extraOf(file);
    const isEntry = target === "index.ts" || target === `${extraOf(target)}/index.ts`;
    return isOwn || isEntry ? undefined : "an extra uses the public API alone";
  }
  if (extraOf(target)) return "the core loads no extra";
  return file.startsWith("store/") && FRONTS.test(target) && !typeOnly
    ? "the store does not call upwards"
    : undefined;
}

const IMPORT = /^(?:import|export)( type)?[^;"]*? from "([^"]+)"|\bimport\("([^"]+)"\)/gm;
const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
for (const file of files) {
  for (const [, typeOnly, specifier, dynamic] of readFileSync(join("src", file), "utf8").matchAll(IMPORT)) {
    const reason = objection(file, specifier ?? dynamic, typeOnly, dynamic);
    if (!reason) continue;
    console.error(`src/${file} imports ${specifier ?? dynamic}: ${reason}`);
    process.exitCode = 1;
  }
}
console.log(`Checked the imports of ${files.length} files.`);
