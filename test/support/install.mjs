// Runs `npm ci` if node_modules is missing or out of step with the lock file.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";
import process from "node:process";

const root = new URL("../../", import.meta.url);
// npm's own record of what it installed.
const record = new URL("node_modules/.package-lock.json", root);

const packagesIn = (file) => JSON.parse(readFileSync(file, "utf8")).packages;

function inStep() {
  if (!existsSync(record)) return false;
  const locked = packagesIn(new URL("package-lock.json", root));
  const installed = packagesIn(record);
  if (Object.keys(installed).some((path) => !locked[path])) return false;
  return Object.entries(locked).every(([path, { version, optional }]) => {
    if (path === "") return true;
    // Most optional packages are builds for other platforms.
    if (!installed[path]) return optional;
    return installed[path].version === version && existsSync(new URL(path, root));
  });
}

if (!inStep()) {
  console.error("Installing dependencies with npm ci");
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", {
    cwd: root,
    stdio: "inherit",
    shell: true,
  });
  if (status !== 0) {
    // Otherwise a half-finished install would pass for a good one next time.
    rmSync(record, { force: true });
    process.exit(status ?? 1);
  }
}
