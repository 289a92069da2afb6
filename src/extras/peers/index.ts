// The optional peers' ranges are "*", so that no app fails to install over a package that it does not use
// with moonq. Their versions are checked here instead, by the extra that loads them.
import { existsSync, readFileSync } from "node:fs";
import nodeModule from "node:module";
import { join } from "node:path";
import process from "node:process";
import { MoonqError } from "../../index.ts";

/** The major versions that are known to work, and the one to recommend. */
const PEERS = {
  "@bull-board/api": { oldest: 6, newest: 9, install: 9 },
  "@bull-board/hono": { oldest: 6, newest: 9, install: 9 },
  "@dagrejs/dagre": { oldest: 1, newest: 3, install: 3 },
  "@hono/node-server": { oldest: 1, newest: 2, install: 2 },
  "@opentelemetry/api": { oldest: 1, newest: 1, install: 1 },
  // @bull-board/hono does not install beside 5.
  hono: { oldest: 4, newest: 5, install: 4 },
};

export type Peer = keyof typeof PEERS;

const warned = new Set<Peer>();

export const installCommand = (...peers: Peer[]): string =>
  `npm install ${peers.map((peer) => `${peer}@${PEERS[peer].install}`).join(" ")}`;

/** Nothing where it cannot be read, as in a bundle. Most peers do not export their package.json. */
function installedVersion(peer: Peer): string | undefined {
  try {
    const folders = requireAtRunTime().resolve.paths(peer) ?? [];
    const manifest = folders.map((folder) => join(folder, peer, "package.json")).find(existsSync);
    return manifest && String(JSON.parse(readFileSync(manifest, "utf8")).version);
  } catch {
    return undefined;
  }
}

/** How the installed version misses the known ones, if it does. `user` is what needs the peer. */
function mismatch(peer: Peer, user: string): { tooOld: boolean; message: string } | undefined {
  const version = installedVersion(peer);
  const major = Number.parseInt(version ?? "", 10);
  const { oldest, newest } = PEERS[peer];
  if (Number.isNaN(major) || (major >= oldest && major <= newest)) return undefined;
  const tooOld = major < oldest;
  const known = `${user} is made for ${peer} ${oldest === newest ? oldest : `${oldest} to ${newest}`}`;
  const advice = `${tooOld ? "" : "if it misbehaves, "}${installCommand(peer)}`;
  return { tooOld, message: `${known}, found ${version}: ${advice}` };
}

/** Warns, once, of a version outside the known ones. */
export function warnOfPeer(peer: Peer, user: string): void {
  const found = warned.has(peer) ? undefined : mismatch(peer, user);
  if (!found) return;
  warned.add(peer);
  process.emitWarning(found.message, { type: "MoonqWarning", code: "UNTESTED_PEER" });
}

/** Refuses a version that is too old. A newer one than is known may well work, and gets a warning. */
export function checkPeer(peer: Peer, user: string): void {
  const found = mismatch(peer, user);
  if (found?.tooOld) throw new MoonqError("UNSUPPORTED_PEER", found.message);
  if (found) warnOfPeer(peer, user);
}

/** A `require` that bundlers do not see, for a file that they cannot know or may not find. */
export const requireAtRunTime = (): NodeJS.Require => nodeModule.createRequire(import.meta.url);

/**
 * Checks a peer and loads it in the first of `ways` that gives something. A static import could not say what to
 * install, and `require()` refuses a module with top-level await.
 *
 * Bundlers follow only literal calls: esbuild those of `require`, which an ES module does not have, and webpack
 * those of `createRequire(import.meta.url)`. They let the file be missing if the call stands inside a `try`.
 */
export function loadPeer<T>(peer: Peer, user: string, ways: (() => T | undefined)[]): T {
  checkPeer(peer, user);
  let cause: unknown;
  for (const load of ways) {
    try {
      const loaded = load();
      if (loaded) return loaded;
    } catch (error) {
      cause ??= error;
    }
  }
  throw new MoonqError("MISSING_PEER", `${user} needs ${peer}: ${installCommand(peer)}`, { cause });
}
