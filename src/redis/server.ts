import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { warnOnce } from "../base/warning.ts";
import type { Link } from "./link.ts";

/** Nothing if the server does not allow INFO. */
export function serverInfo(link: Pick<Link, "send">, ...sections: string[]): Promise<string> {
  return link.send("info", sections).then(String, (error: unknown) => {
    if (!/^(NOPERM|ERR)\b/.test(toError(error).message)) throw error;
    return "";
  });
}

/** Looks up the fields of an answer to INFO. */
export function infoFields(info: string): (name: string) => string | undefined {
  return (name) => new RegExp(`^${name}:(\\S+)`, "m").exec(info)?.[1];
}

/** Refuses a server that is too old and warns of one that may evict jobs, as far as INFO is allowed. */
export async function checkServer(link: Link): Promise<void> {
  const info = await serverInfo(link).catch(() => "");
  const field = infoFields(info);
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
  if (policy?.startsWith("allkeys")) {
    const message = `Redis's maxmemory-policy is "${policy}", which can evict jobs: set it to "noeviction"`;
    warnOnce(message, "EVICTION_POLICY", server);
  }
}
