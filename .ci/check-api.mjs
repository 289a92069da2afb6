// Compares the public API, as built into dist/, with test/api.txt. With --write, it renews that file.
// The snapshot has every export of every subpath, and each declaration that those lead to.
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const SNAPSHOT = "test/api.txt";
const files = new Map();

/** A declaration file's own declarations, and the names that it takes from other files. */
function parse(path) {
  if (files.has(path)) return files.get(path);
  const file = { declared: new Map(), borrowed: new Map(), exported: [] };
  const text = readFileSync(path, "utf8").replace(/^ *\/\*\*.*?\*\/\n/gms, "");
  for (const statement of text.split(/^(?=export |import |declare |interface |type )/m)) {
    const [, keyword, names, from] =
      /^(import|export)(?: type)? \{(.*?)\}(?: from "(.*?)")?/s.exec(statement) ?? [];
    const source = from?.startsWith(".")
      ? join(dirname(path), from.replace(/\.[jt]s$/, ".d.ts"))
      : from
        ? undefined
        : path;
    for (const [, original, alias = original] of names?.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g) ?? []) {
      if (source && (source !== path || alias !== original)) file.borrowed.set(alias, [source, original]);
      if (keyword === "export") file.exported.push(alias);
    }
    const [, isExport, name] =
      /^(export )?(?:declare )?(?:class|function|const|interface|type) (\w+)/.exec(statement) ?? [];
    if (!name) continue;
    file.declared.set(
      name,
      (file.declared.get(name) ?? "") + statement.replace(/^(export )?(declare )?/, ""),
    );
    if (isExport) file.exported.push(name);
  }
  files.set(path, file);
  return file;
}

const declarations = new Set();

function collect(path, name) {
  const { declared, borrowed } = parse(path);
  if (borrowed.has(name)) return collect(...borrowed.get(name));
  const text = declared.get(name);
  if (!text || declarations.has(text)) return;
  declarations.add(text);
  // Not the names of members and parameters, nor the contents of strings.
  for (const [word] of text.replace(/"[^"]*"/g, "").matchAll(/\b[A-Z]\w*\b(?!\??:)/g)) collect(path, word);
}

const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
const entries = Object.entries(exports).filter(([, target]) => target.types);
const lists = entries.map(([subpath, target]) => {
  const types = target.types.require;
  const names = [...new Set(parse(join(types)).exported)].sort();
  for (const name of names) collect(join(types), name);
  return `moonq${subpath.slice(1)}\n${names.map((name) => `  ${name}\n`).join("")}`;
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
