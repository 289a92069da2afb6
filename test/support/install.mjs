// Installs what is missing or out of step with its lock file: everything, or with `tour` only what the tour needs.
import { spawnSync } from "node:child_process";
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../../", import.meta.url));
/** npm's own record of what it has installed. */
const RECORD = "node_modules/.package-lock.json";

const readJson = (folder, file) => JSON.parse(readFileSync(join(folder, file), "utf8"));

/** Whether a folder's packages are at their locked versions, and those at `paths` are there. */
function inStep(folder, paths) {
  if (!existsSync(join(folder, RECORD))) return false;
  const locked = readJson(folder, "package-lock.json").packages;
  const installed = readJson(folder, RECORD).packages;
  const isRight = (path) =>
    installed[path]?.version === locked[path]?.version && existsSync(join(folder, path));
  // Most optional packages are builds for other platforms.
  const needed = paths ?? Object.keys(locked).filter((path) => path !== "" && !locked[path].optional);
  return [...Object.keys(installed), ...needed].every(isRight);
}

function npm(folder, command) {
  const { status } = spawnSync(`npm ${command} --no-audit --no-fund`, {
    cwd: folder,
    stdio: "inherit",
    shell: true,
  });
  if (status === 0) return;
  // Otherwise a half-finished install would pass for a good one next time.
  rmSync(join(folder, RECORD), { force: true });
  process.exit(status ?? 1);
}

/** npm cannot install a part of a project, so this is a project of its own, under the same lock file. */
function installTour() {
  const { dependencies, devDependencies } = readJson(root, "package.json");
  const wanted = { ...dependencies, tsx: devDependencies.tsx };
  if (
    inStep(
      root,
      Object.keys(wanted).map((name) => `node_modules/${name}`),
    )
  )
    return;
  console.error("Installing what the tour needs");
  const project = join(root, ".cache/tour");
  rmSync(project, { recursive: true, force: true });
  mkdirSync(project, { recursive: true });
  writeFileSync(join(project, "package.json"), JSON.stringify({ private: true, dependencies: wanted }));
  copyFileSync(join(root, "package-lock.json"), join(project, "package-lock.json"));
  npm(project, "install --ignore-scripts --loglevel=error");
  rmSync(join(root, "node_modules"), { recursive: true, force: true });
  renameSync(join(project, "node_modules"), join(root, "node_modules"));
  rmSync(project, { recursive: true });
}

function installAll() {
  for (const folder of [root, join(root, "test")]) {
    if (inStep(folder)) continue;
    console.error(`Installing the dependencies of ${folder}`);
    npm(folder, "ci --include=dev");
  }
}

if (process.argv[2] === "tour") installTour();
else installAll();
