// Compiles src/ into a clean dist/: ES modules, and in dist/cjs/ CommonJS for what cannot load those, such as Jest.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, posix } from "node:path";

// Yarn's Plug'n'Play has no node_modules.
const compiler = join(dirname(createRequire(import.meta.url).resolve("typescript/package.json")), "bin/tsc");
const tsc = (...args) => execFileSync(process.execPath, [compiler, ...args], { stdio: "inherit" });

/** A CommonJS file takes its ES twin's URL, so both find the same child program and the same peers. */
function replaceImportMeta(file) {
  const path = posix.join("dist/cjs", file);
  const twin = JSON.stringify(posix.relative(posix.dirname(path), posix.join("dist", file)));
  const url = `require("node:url").pathToFileURL(require("node:path").join(__dirname, ${twin})).href`;
  writeFileSync(path, readFileSync(path, "utf8").replaceAll("import.meta.url", url));
}

/** There is one set of declarations, as classes with private members would differ between two. */
function forwardTypes({ import: from, require: to }) {
  const target = posix.relative(posix.dirname(from), to).replace(/\.d\.ts$/, ".js");
  writeFileSync(from, `export * from "./${target}";\n`);
}

rmSync("dist", { recursive: true, force: true });
tsc("--declaration", "false");
tsc("--project", ".ci/tsconfig.cjs.json");
writeFileSync("dist/cjs/package.json", '{ "type": "commonjs" }\n');
for (const file of readdirSync("dist/cjs", { recursive: true }))
  if (file.endsWith(".js")) replaceImportMeta(file.replaceAll("\\", "/"));
for (const { types } of Object.values(JSON.parse(readFileSync("package.json", "utf8")).exports))
  if (types) forwardTypes(types);
