// Writes the Lua into src/store/scripts.generated.ts, so that the library reads no file at run time.
// With --check, it fails if that module is out of date or a script uses a stray global.
//
// A script is lib/format.lua, lib/prelude.lua, the modules that it reaches, and its own file. lib/wait.lua is the module
// `Wait`, and so on. A module's body runs when it is first used, and it then stands in the table `modules`.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import luaparse from "luaparse";

const GLOBALS = new Set(
  "KEYS ARGV redis cjson struct string table math pairs ipairs next select type tonumber tostring unpack pcall rawget setmetatable".split(
    " ",
  ),
);
const USE = /\b([A-Z][a-z]+)[.[]/g;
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

const capitalise = (name) => name[0].toUpperCase() + name.slice(1);
const { format, prelude, ...library } = readFolder("./lib/");
const modules = new Map(Object.entries(library).map(([name, text]) => [capitalise(name), text]));

/** The modules that `text` uses, and all that those use. */
function reach(text, found = new Set()) {
  for (const [, name] of text.matchAll(USE)) {
    if (modules.has(name) && !found.has(name)) reach(modules.get(name), found.add(name));
  }
  return [...found].sort();
}

const link = (text, own) =>
  text.replace(USE, (use, name) => (modules.has(name) && name !== own ? `modules.${use}` : use));

// Redis runs a script's whole text on every call. As branches of one function, unused modules cost nothing.
const parts = {
  format,
  prelude: `local modules = {}\n${prelude}\nsetmetatable(modules, { __index = function(_, name)`,
};
for (const [name, text] of modules) {
  const open = `if name == '${name}' then local ${name} = {} modules.${name} = ${name}`;
  parts[name] = `${open}\n${link(text, name)}\nreturn ${name} end`;
}

const literal = (text) => JSON.stringify(text);

function embed(name, names, body) {
  const source = [...names.map((part) => parts[part]), body].join("\n");
  const stray = luaparse.parse(source, { scope: true }).globals.find((global) => !GLOBALS.has(global.name));
  if (stray) throw new Error(`the script ${name}, or a module of it, uses the global ${stray.name}`);
  const sha = createHash("sha1").update(source).digest("hex");
  return `  ${literal(name)}: {\n    sha: "${sha}",\n    parts: [${names.join(", ")}, ${literal(body)}],\n  },`;
}

const scripts = [
  ...Object.entries(readFolder("./")).map(([name, text]) =>
    embed(name, ["format", "prelude", ...reach(text)], `end })\n${link(text)}`),
  ),
  ...Object.entries(readFolder("./short/")).map(([name, text]) => embed(`short/${name}`, ["format"], text)),
];

const output = `// Generated from lua/ by \`npm run lua\`. Do not edit.
${Object.entries(parts)
  .map(([name, text]) => `const ${name} = ${literal(text)};`)
  .join("\n")}

export const scripts = {
${scripts.join("\n")}
};
`;
if (!process.argv.includes("--check")) writeFileSync(target, output);
else if (readFileSync(target, "utf8") !== output)
  throw new Error("The embedded Lua is stale: run `npm run lua`");
