#!/usr/bin/env node
// Bun runs the source, as it builds nothing when it installs from git.
import { existsSync } from "node:fs";
import process from "node:process";

const entry = new URL(
  process.versions.bun ? "../src/extras/cli/index.ts" : "../dist/extras/cli/index.js",
  import.meta.url,
);
if (!existsSync(entry)) {
  console.error(
    "moonq was installed without being built: run it with `bunx --bun moonq`, or install it with npm",
  );
  process.exit(1);
}
await import(entry.href);
