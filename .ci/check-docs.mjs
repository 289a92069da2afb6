// Checks the README and docs/, or the pages named: every relative link and anchor must resolve, and every `ts` code
// block must type-check as a module of its own.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { brokenLinks } from "./links.mjs";

const named = process.argv.slice(2);
const all = () => [
  "README.md",
  ...readdirSync("docs")
    .filter((file) => file.endsWith(".md"))
    .map((file) => `docs/${file}`),
];
const pages = named.length > 0 ? named : all();
const broken = pages.flatMap(brokenLinks);
for (const problem of broken) console.error(problem);

// Under test/, which has the other packages that samples import.
mkdirSync("test/.cache", { recursive: true });
const folder = mkdtempSync("test/.cache/docs-");
let count = 0;
for (const page of pages) {
  const text = readFileSync(page, "utf8");
  for (const { 1: code, index } of text.matchAll(/^```ts\n(.*?)^```/gms)) {
    const line = text.slice(0, index).split("\n").length;
    // Padded, so that the compiler's line numbers are those of the page.
    writeFileSync(
      join(folder, `${basename(page)}.${++count}.mts`),
      `${"\n".repeat(line)}${code}export {};\n`,
    );
  }
}

const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
const paths = Object.entries(exports)
  .filter(([, target]) => target.default)
  .map(([path, target]) => [`moonq${path.slice(1)}`, [join("../../..", target.bun)]]);
const compilerOptions = {
  noEmit: true,
  rootDir: "../../..",
  noUncheckedIndexedAccess: false,
  // The tests have a second copy of this peer, whose classes would not be the adapter's.
  paths: {
    ...Object.fromEntries(paths),
    "@bull-board/api": ["../../../node_modules/@bull-board/api/dist/index.d.ts"],
    "@bull-board/api/*": ["../../../node_modules/@bull-board/api/*.d.ts"],
  },
};
writeFileSync(
  join(folder, "tsconfig.json"),
  JSON.stringify({ extends: "../../../tsconfig.json", compilerOptions, include: ["."] }),
);
const compile = () =>
  spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", folder], { stdio: "inherit" });
// One page may have no sample. If the whole manual has none, they have not been found.
const samplesPass = count > 0 ? compile().status === 0 : named.length > 0;
rmSync(folder, { recursive: true });
console.log(`Checked ${count} code samples and the links of ${pages.length} pages.`);
process.exit(samplesPass && broken.length === 0 ? 0 : 1);
