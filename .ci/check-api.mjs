// Compares the public API, as built into dist/, with test/api.txt. With --write, it renews that file.
// The snapshot has every export of every subpath, and each declaration that those lead to.
import { readFileSync, writeFileSync } from "node:fs";
import { entryPoints, resolve, typeNamesIn, withoutComments } from "./declarations.mjs";

const SNAPSHOT = "test/api.txt";
const declarations = new Set();

function collect(path, name) {
  const declaration = resolve(path, name);
  const text = declaration?.statements.map(({ code }) => withoutComments(code)).join("");
  if (!text || declarations.has(text)) return;
  declarations.add(text);
  for (const word of typeNamesIn(text)) collect(declaration.path, word);
}

const entries = entryPoints();
const lists = entries.map(({ specifier, path, names }) => {
  for (const name of names) collect(path, name);
  return `${specifier}\n${names.map((name) => `  ${name}\n`).join("")}`;
});
const nameOf = (text) => text.split(/\W+/)[1];
const sorted = [...declarations].sort((a, b) => (nameOf(a) + a < nameOf(b) + b ? -1 : 1));
const api = [...lists, ...sorted].join("\n").replaceAll("    #private;\n", "");

if (process.argv.includes("--write")) writeFileSync(SNAPSHOT, api);
const [expected, actual] = [readFileSync(SNAPSHOT, "utf8"), api].map((text) => text.split("\n"));
const line = [...actual, undefined].findIndex((text, i) => text !== expected[i]);
if (line >= 0) {
  console.error(
    `The public API differs from ${SNAPSHOT} at line ${line + 1}:\n- ${expected[line]}\n+ ${actual[line]}`,
  );
  console.error("If no program breaks by it, run `node .ci/check-api.mjs --write`.");
  process.exit(1);
}
console.log(`Checked ${declarations.size} declarations of ${entries.length} entry points.`);
