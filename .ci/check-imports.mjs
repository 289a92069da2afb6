// Holds src/ to its layout: a folder uses only those under it, extras use the public API alone, only redis/
// knows a client, and no chain of imports, of types either, comes back to where it began.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** From the top down. */
const LAYERS = [
  "extras",
  "index.ts",
  "queue",
  "worker",
  "schedule",
  "limiter",
  "job",
  "workflow",
  "store",
  "redis",
  "record",
  "base",
];
const IMPORT = /^(?:import|export)\b[^;"]*? from "([^"]+)"|\bimport\("([^"]+)"\)/gm;

const layerOf = (file) => file.split("/")[0];
const extraOf = (file) => (layerOf(file) === "extras" ? file.split("/")[1] : undefined);

function objectionToPackage(file, name, dynamic) {
  if (name.startsWith("node:")) return undefined;
  if (/^(ioredis|redis|bun)$/.test(name))
    return layerOf(file) === "redis" ? undefined : "only redis/ knows a client";
  if (name === "cron-parser") return dynamic ? undefined : "cron-parser loads on first use";
  return extraOf(file) ? undefined : "the core has no other dependency";
}

function objectionToFile(file, target) {
  if (extraOf(file)) {
    const isEntry = target === "index.ts" || target === `extras/${extraOf(target)}/index.ts`;
    return isEntry || extraOf(target) === extraOf(file) ? undefined : "an extra uses the public API alone";
  }
  if (layerOf(file) === "redis" && layerOf(target) === "record") return "redis/ knows nothing of queues";
  const goesUp = LAYERS.indexOf(layerOf(target)) < LAYERS.indexOf(layerOf(file));
  return goesUp ? "a folder uses only those under it" : undefined;
}

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

const files = readdirSync("src", { recursive: true })
  .map((file) => file.replaceAll("\\", "/"))
  .filter((file) => file.endsWith(".ts"));
const imports = new Map(files.map((file) => [file, []]));

for (const file of files) {
  if (!LAYERS.includes(layerOf(file))) fail(`src/${file} is in none of the layout's folders`);
  for (const [, fixed, dynamic] of readFileSync(join("src", file), "utf8").matchAll(IMPORT)) {
    const specifier = fixed ?? dynamic;
    const target = specifier.startsWith(".") && join(dirname(file), specifier).replaceAll("\\", "/");
    const objection = target ? objectionToFile(file, target) : objectionToPackage(file, specifier, dynamic);
    if (objection) fail(`src/${file} imports ${specifier}: ${objection}`);
    if (target) imports.get(file).push(target);
  }
}

const visited = new Set();

function findCircles(file, path) {
  if (path.includes(file))
    return fail(`an import circle: ${[...path.slice(path.indexOf(file)), file].join(" → ")}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const target of imports.get(file) ?? []) findCircles(target, [...path, file]);
}

for (const file of files) findCircles(file, []);
console.log(`Checked the imports of ${files.length} files.`);
