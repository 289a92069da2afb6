// Writes the Lua into src/store/scripts.generated.ts, so that the library reads no file at run time.
// With --check, it fails if that module is out of date. Either way it refuses a script that breaks a rule.
//
// A script is the prelude, the commands, the modules that it reaches, and its own file. engine/wait.lua is the
// module `Wait`, and so on. A module's body runs when it is first used, and it then stands in `modules`.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import luaparse from "luaparse";

const GLOBALS = new Set(
  "KEYS ARGV redis cjson struct string table math pairs ipairs next select type tonumber tostring unpack pcall error setmetatable".split(
    " ",
  ),
);
const USE = /(?<![\w.'])([A-Z][a-z]+)\b(?!')/g;
const JOB_FIELD = /\b(?:job|other|child|holder|dependency|dependent)\.(\w+)/g;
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
const { fields, prelude, commands, ...engine } = readFolder("./engine/");
const features = readFolder("./features/");
const bodies = readFolder("./");
const modules = new Map(
  Object.entries({ ...engine, ...features }).map(([name, text]) => [capitalise(name), text]),
);

const usedBy = (text) => [...text.matchAll(USE)].map(([name]) => name).filter((name) => modules.has(name));

function checkRules() {
  const declared = new Set(fields.match(/^\w+(?= = )/gm));
  for (const [name, text] of Object.entries({ ...engine, ...features }).concat(Object.entries(bodies))) {
    const [, stray] = [...text.matchAll(JOB_FIELD)].find(([, field]) => !declared.has(field)) ?? [];
    if (stray)
      throw new Error(`${name}.lua uses the job field "${stray}", which engine/fields.lua does not declare`);
  }
  for (const [name, text] of Object.entries(engine)) {
    const feature = usedBy(text).find((used) => used !== "Features" && used.toLowerCase() in features);
    if (feature) throw new Error(`engine/${name}.lua names ${feature}: the engine knows only Features`);
  }
}
checkRules();

/** The modules that `text` uses, and all that those use. */
function reach(text, found = new Set()) {
  for (const name of usedBy(text)) if (!found.has(name)) reach(modules.get(name), found.add(name));
  return [...found].sort();
}

const link = (text, own) =>
  text.replace(USE, (name) => (modules.has(name) && name !== own ? `modules.${name}` : name));

// Redis runs a script's whole text on every call. As branches of one function, unused modules cost nothing.
const parts = {
  opening: `local modules = {}\n${prelude}\n${link(commands)}\nsetmetatable(modules, { __index = function(_, name)`,
};
for (const [name, text] of modules) {
  const open = `if name == '${name}' then local ${name} = {} modules.${name} = ${name}`;
  parts[name] = `${open}\n${link(text, name)}\nreturn ${name} end`;
}

const literal = (text) => JSON.stringify(text);

function embed([name, text]) {
  const names = ["opening", ...reach(`${commands}\n${text}`)];
  const body = `end })\n${link(text)}`;
  const source = [...names.map((part) => parts[part]), body].join("\n");
  const stray = luaparse.parse(source, { scope: true }).globals.find((global) => !GLOBALS.has(global.name));
  if (stray) throw new Error(`the script ${name}, or a module of it, uses the global ${stray.name}`);
  const sha = createHash("sha1").update(source).digest("hex");
  return `  ${literal(name)}: {\n    sha: "${sha}",\n    parts: [${names.join(", ")}, ${literal(body)}],\n  },`;
}

const output = `// Generated from lua/ by \`npm run lua\`. Do not edit.
${Object.entries(parts)
  .map(([name, text]) => `const ${name} = ${literal(text)};`)
  .join("\n")}

export const scripts = {
${Object.entries(bodies).map(embed).join("\n")}
};
`;
if (!process.argv.includes("--check")) writeFileSync(target, output);
else if (readFileSync(target, "utf8") !== output)
  throw new Error("The embedded Lua is stale: run `npm run lua`");
