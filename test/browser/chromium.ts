import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { type Browser, chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

/** The browser that CHROMIUM_PATH names, or else the first on PATH. Ends the process if there is none. */
export function findChromium(): string {
  const { CHROMIUM_PATH, PATH = "" } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  const found = (CHROMIUM_PATH ? [CHROMIUM_PATH] : onPath).find((path) => existsSync(path));
  if (found) return found;
  const why = CHROMIUM_PATH ? `there is no file ${CHROMIUM_PATH}` : `none of ${NAMES.join(", ")} is on PATH`;
  console.error(`These tests need Chromium, and ${why}.`);
  console.error("Install it (on Debian: apt-get install chromium), or set CHROMIUM_PATH to its executable.");
  process.exit(1);
}

/** Headless, and unable to resolve any name: Bull Board's page asks for web fonts. */
export function launch(executablePath: string): Promise<Browser> {
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  return chromium.launch({ executablePath, args });
}
