// Builds the scripts into src/store/scripts.generated.ts, so that the library reads no file at run time.
// With --check, it fails if that module is out of date. Either way it refuses a script that breaks a rule.
//
// A script is the prelude, the commands, the modules that it reaches, and its own file. engine/wait.lua is the
// module `Wait`, and so on. The limiter's script, in limiter/, has a prelude of its own.
// A module's body runs when it is first used, and it then stands in `modules`.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import luaparse from "luaparse";
import { inline } from "./inline.mjs";

/** The scripts that run for every job, and the modules that are inlined into them. */
const HOT_SCRIPTS = ["add", "exchange", "annotate"];
const HOT_MODULES =
  "Adds Bundles Call Chores Claims Events Index Leases Life Limits Metrics Notes Reports Retention Status Texts Trim Wait".split(
    " ",
  );

/** Life, and the modules that give a job its state as they load it, or find it damaged. */
const SET_STATES = ["Life", "Jobs", "Status", "Wait", "Index"];

const GLOBALS = new Set(
  "KEYS ARGV redis cjson struct string table math pairs ipairs next select type tonumber tostring unpack pcall error setmetatable".split(
    " ",
  ),
);
const MODULE_NAME = /(?<![\w.'])(?:[A-Z][a-z]+)+\b(?!')/g;
const JOB_FIELD = /\b(?:job|bundle|other|child|holder|dependency|dependent)\.(\w+)/g;
const CONSTANT = /^(?:local |(?=\w+\.))((?:\w+\.)?[A-Z_]+) = ([\d *^]+|'[^']*'|math\.huge)\n/gm;
const target = new URL("../src/store/scripts.generated.ts", import.meta.url);

/** The Lua files of a folder by name, without comments, indentation or empty lines. */
function readFolder(folder) {
  const files = readdirSync(new URL(folder, import.meta.url)).filter((file) => file.endsWith(".lua"));
  const read = (file) =>
    readFileSync(new URL(folder + file, import.meta.url), "utf8")
      .split("\n")
      .map((line) => line.trim())
      .filter((line) => line && !line.startsWith("--"))
      .join("\n");
  return Object.fromEntries(files.sort().map((file) => [file.slice(0, -4), read(file)]));
}

const moduleName = (file) => file.replace(/(?:^|-)(\w)/g, (_, letter) => letter.toUpperCase());
const byModule = (files) => new Map(Object.entries(files).map(([file, text]) => [moduleName(file), text]));

const { fields, prelude, commands, ...engineFiles } = readFolder("./engine/");
const [engine, features] = [byModule(engineFiles), byModule(readFolder("./features/"))];
const { prelude: limiterPrelude, limit, ...limiterFiles } = readFolder("./limiter/");
const modules = new Map([...engine, ...features, ...byModule(limiterFiles)]);
const bodies = Object.entries({ ...readFolder("./"), limit });

const usedBy = (text) => (text.match(MODULE_NAME) ?? []).filter((name) => modules.has(name));

function checkRules() {
  const declared = new Set(fields.match(/^\w+(?= = )/gm));
  for (const [name, text] of [...modules, ...bodies]) {
    const [, stray] = [...text.matchAll(JOB_FIELD)].find(([, field]) => !declared.has(field)) ?? [];
    if (stray)
      throw new Error(`${name} uses the job field "${stray}", which engine/fields.lua does not declare`);
  }
  for (const [name, text] of [...modules, ...bodies]) {
    if (!SET_STATES.includes(name) && /\bjob\.state(, [\w.]+)* = /.test(text))
      throw new Error(`${name} sets a job's state: only Life.move changes one`);
  }
  for (const [name, text] of engine) {
    const feature = usedBy(text).find((used) => used !== "Features" && features.has(used));
    if (feature) throw new Error(`${name} names ${feature}: the engine knows only Features`);
  }
}

const constantsOf = (text) => [...text.matchAll(CONSTANT)].map(([, name, value]) => [name, value]);
const sharedConstants = [
  ...constantsOf(`${prelude}\n${commands}`),
  ...[...modules.values()].flatMap(constantsOf).filter(([name]) => name.includes(".")),
  ...[...engine.get("Keys").matchAll(/^Keys\.(\w+) = (.*)/gm)].map(([, name, value]) => [
    `keys.${name}`,
    value,
  ]),
];

/** Puts each constant's value where it is used. As a variable, it would be made anew on every call. */
function withConstants(text) {
  const values = new Map([...sharedConstants, ...constantsOf(text)]);
  const textOf = (name) => (values.get(name) === "math.huge" ? "1e999" : values.get(name));
  return text
    .replace(CONSTANT, "")
    .replace(/(?<![\w.'])\w+(?:\.\w+)?/g, (name) => (values.has(name) ? `(${textOf(name)})` : name))
    .replace(/\bkeys\[/g, "Keys[");
}

const link = (text, own) =>
  text.replace(MODULE_NAME, (name) => (modules.has(name) && name !== own ? `modules.${name}` : name));

/** A module as a branch of the function that loads one. Its table has room for all its members from the start. */
function loaderBranch(name) {
  const text = withConstants(modules.get(name));
  const members = new Set(text.match(new RegExp(`(?<=^(?:function )?${name}\\.)\\w+`, "gm")));
  const table = `{ ${[...members].map((member) => `${member} = nil`).join(", ")} }`;
  return `if name == '${name}' then local ${name} = ${table} modules.${name} = ${name}\n${link(text, name)}\nreturn ${name} end`;
}

/** The modules that `text` uses, and all that those use. */
function reach(text, found = new Set()) {
  for (const name of usedBy(text))
    if (!found.has(name)) reach(withConstants(modules.get(name)), found.add(name));
  return [...found].sort();
}

// Redis runs a script's whole text on every call. As branches of one function, unused modules cost nothing.
const openingOf = (text) =>
  `local modules = {}\n${link(withConstants(text))}\nsetmetatable(modules, { __index = function(_, name)`;
const parts = {
  opening: openingOf(`${prelude}\n${commands}`),
  limiterOpening: openingOf(limiterPrelude),
  ...Object.fromEntries([...modules.keys()].map((name) => [name, loaderBranch(name)])),
};
const hotModules = new Map(HOT_MODULES.map((name) => [name, withConstants(modules.get(name))]));
const literal = (text) => JSON.stringify(text);

function embed([name, file]) {
  const text = HOT_SCRIPTS.includes(name) ? inline(withConstants(file), hotModules) : withConstants(file);
  const names =
    name === "limit" ? ["limiterOpening", ...reach(text)] : ["opening", ...reach(`${commands}\n${text}`)];
  const body = `end })\n${link(text)}`;
  const source = [...names.map((part) => parts[part]), body].join("\n");
  const stray = luaparse.parse(source, { scope: true }).globals.find((global) => !GLOBALS.has(global.name));
  if (stray) throw new Error(`the script ${name}, or a module of it, uses the global ${stray.name}`);
  const sha = createHash("sha1").update(source).digest("hex");
  return `  ${literal(name)}: {\n    sha: "${sha}",\n    parts: [${names.join(", ")}, ${literal(body)}],\n  },`;
}

checkRules();
const output = `// Generated from lua/ by \`npm run lua\`. Do not edit.
${Object.entries(parts)
  .map(([name, text]) => `const ${name} = ${literal(text)};`)
  .join("\n")}

export const scripts = {
${bodies.map(embed).join("\n")}
};
`;
if (!process.argv.includes("--check")) writeFileSync(target, output);
else if (readFileSync(target, "utf8") !== output)
  throw new Error("The embedded Lua is stale: run `npm run lua`");
