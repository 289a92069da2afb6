import process from "node:process";
import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Link } from "./link.ts";

/** Servers that have been warned about, so that many queues on one give one warning. */
const warned = new Set<string>();

/** Nothing if the server does not allow INFO. */
export function serverInfo(link: Link, ...sections: string[]): Promise<string> {
  return link.send("info", sections).then(String, (error: unknown) => {
    if (!/^(NOPERM|ERR)\b/.test(toError(error).message)) throw error;
    return "";
  });
}

/** Refuses a server that is too old and warns of one that may evict jobs, as far as INFO is allowed. */
export async function checkServer(link: Link): Promise<void> {
  const info = await serverInfo(link).catch(() => "");
  const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, "m").exec(info)?.[1];
  const version = field("redis_version");
  if (version && Number.parseInt(version, 10) < 6) {
    throw new MoonqError(
      "UNSUPPORTED_SERVER",
      `moonq needs Redis 6.0 or later, and this server is ${version}`,
    );
  }
  const policy = field("maxmemory_policy");
  const server = link.masters ? "cluster" : (field("run_id") ?? "");
  // The volatile policies evict only keys that have an expiry, which no key with jobs has.
  if (policy?.startsWith("allkeys") && !warned.has(server)) {
    warned.add(server);
    const message = `Redis's maxmemory-policy is "${policy}", which can evict jobs: set it to "noeviction"`;
    process.emitWarning(message, { type: "MoonqWarning", code: "EVICTION_POLICY" });
  }
}
