// Compiles the tests once for a run on Node, where tsx would cost each of some hundred processes a second.
// Bun and Deno load TypeScript quickly, and run the source.
import { copyFileSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { type BuildOptions, build, type Plugin, transform } from "esbuild";
import { compiledPath, ROOT } from "./runtime.ts";

const filesIn = (folder: string) => readdirSync(join(ROOT, folder)).map((name) => `${folder}/${name}`);

/** What tests start or load by its path. A script that is missing here is started from its source. */
const TEST_PROGRAMS = [
  ...filesIn("test/programs"),
  ...filesIn("test/bullmq/programs"),
  // The tour is left to run as `npm start` runs it.
  ...filesIn("example").filter((file) => file.endsWith(".ts") && file !== "example/index.ts"),
  "test/support/campaign-crash.ts",
  "test/support/client-exit.ts",
  "test/support/serve-api.ts",
  "test/faults/worker-process.ts",
];
const LIBRARY_PROGRAMS = [
  "src/extras/bullmq/index.ts",
  "src/extras/bullmq/sandboxed.ts",
  "src/extras/cli/index.ts",
  "src/worker/sandbox-child.ts",
];

const OPTIONS: BuildOptions = {
  absWorkingDir: ROOT,
  outbase: ROOT,
  bundle: true,
  // Entries share chunks, so a process has one copy of each module.
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  packages: "external",
  keepNames: true,
  ignoreAnnotations: true,
  sourcemap: true,
  sourcesContent: false,
  logLevel: "silent",
};

/** Gives each module an `import.meta` of its own, in place of its chunk's. */
function placeModules(pathOf: (source: string) => string): Plugin {
  return {
    name: "place-modules",
    setup(bundler) {
      bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        const source = readFileSync(path, "utf8");
        if (!source.includes("import.meta")) return { contents: source, loader: "ts" };
        const define = {
          "import.meta.url": JSON.stringify(pathToFileURL(pathOf(path))),
          "import.meta.filename": JSON.stringify(pathOf(path)),
        };
        const { code } = await transform(source, {
          loader: "ts",
          define,
          sourcefile: path,
          sourcemap: "inline",
        });
        return { contents: code };
      });
    },
  };
}

/** Points imports of src/ at their compiled files, and adds their sources to `imported`. */
function leaveOutLibrary(folder: string, imported: Set<string>): Plugin {
  return {
    name: "leave-out-library",
    setup(bundler) {
      bundler.onResolve({ filter: /^(\.\.\/)+src\// }, ({ path, resolveDir }) => {
        const source = join(resolveDir, path);
        imported.add(source);
        return { path: pathToFileURL(compiledPath(folder, source)).href, external: true };
      });
    },
  };
}

/**
 * Compiles test files and the programs that they start into `folder`, which must lie within the repository.
 * The library is compiled apart from the tests, so that each finds the packages that its source would.
 */
export async function bundle(tests: string[], folder: string): Promise<void> {
  const library = new Set(LIBRARY_PROGRAMS.map((file) => join(ROOT, file)));
  await build({
    ...OPTIONS,
    entryPoints: [...tests, ...TEST_PROGRAMS],
    outdir: folder,
    chunkNames: "test/chunks/[hash]",
    define: { TEST_BUNDLE: JSON.stringify(folder) },
    plugins: [leaveOutLibrary(folder, library), placeModules((source) => source)],
  });
  await build({
    ...OPTIONS,
    entryPoints: [...library],
    outdir: folder,
    chunkNames: "src/chunks/[hash]",
    // As in dist/, it finds its child programs beside its own compiled files.
    plugins: [placeModules((source) => compiledPath(folder, source))],
  });
  copyFileSync(join(ROOT, "package.json"), join(folder, "package.json"));
  symlinkSync(join(ROOT, "test/node_modules"), join(folder, "test/node_modules"), "junction");
}
