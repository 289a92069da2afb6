// Writes the Lua into src/store/scripts.generated.ts, so that the library reads no file at run time.
// With --check, it fails if that module is out of date or a script uses a stray global.
//
// A script is lib/prelude.lua, the modules that it reaches, and its own file. lib/wait.lua is the module
// `Wait`, and so on. A module's body runs when it is first used, so a feature costs a call nothing until then.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import luaparse from "luaparse";

const GLOBALS = new Set(
  "KEYS ARGV redis cjson string table math pairs ipairs next select type tonumber tostring unpack pcall rawget setmetatable".split(
    " ",
  ),
);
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
const { prelude, ...library } = readFolder("./lib/");
const parts = {
  prelude: `${prelude}
local function lazy(module, body)
setmetatable(module, { __index = function(_, name) setmetatable(module, nil) body() return module[name] end })
end`,
};
for (const [name, text] of Object.entries(library)) {
  parts[capitalise(name)] = `lazy(${capitalise(name)}, function()\n${text}\nend)`;
}

function modulesOf(text, found = new Set()) {
  for (const [, name] of text.matchAll(/\b([A-Z][a-z]+)[.[,]/g)) {
    if (name in parts && !found.has(name)) modulesOf(parts[name], found.add(name));
  }
  return [...found].sort();
}

const literal = (text) => JSON.stringify(text);
const scripts = Object.entries(readFolder("./")).map(([name, body]) => {
  const modules = modulesOf(body);
  const declarations = modules.map((module) => `local ${module} = {}`).join("\n");
  const source = [parts.prelude, declarations, ...modules.map((module) => parts[module]), body].join("\n");
  const stray = luaparse.parse(source, { scope: true }).globals.filter((global) => !GLOBALS.has(global.name));
  if (stray.length > 0) throw new Error(`lua/${name}.lua uses the global ${stray[0].name}`);
  const sha = createHash("sha1").update(source).digest("hex");
  const pieces = ["prelude", literal(declarations), ...modules, literal(body)];
  return `  ${literal(name)}: {\n    sha: "${sha}",\n    parts: [${pieces.join(", ")}],\n  },`;
});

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
