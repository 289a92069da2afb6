// The ACL rule of docs/production.md, read from that page so that the tests check what users copy.
import { readFileSync } from "node:fs";
import { ROOT } from "../support/runtime.ts";
import { send } from "../support/topologies.ts";

export function documentedCommands(): string[] {
  const [rule] = /^redis-cli ACL SETUSER [^`]+/m.exec(readFileSync(`${ROOT}docs/production.md`, "utf8"));
  return rule.match(/(?<=\s\+)[a-z]+/g);
}

export const LOGIN = { username: "moonq", password: "limited-secret" };

/** Makes a user that may run only those commands, with `rules` for its keys. Gives `url` with its login. */
export async function limitedUser(server: { host: string; port: number }, url: string, ...rules: string[]) {
  const commands = documentedCommands().map((name) => `+${name}`);
  await send(
    server,
    "ACL",
    "SETUSER",
    LOGIN.username,
    "on",
    `>${LOGIN.password}`,
    "-@all",
    ...commands,
    ...rules,
  );
  return Object.assign(new URL(url), LOGIN).href;
}

/** What the server has denied, but for the CLIENT SETINFO that ioredis tries and does without. */
export async function denials(server: { host: string; port: number }): Promise<string[]> {
  const entries = await send<string[][]>(server, "ACL", "LOG", 128);
  const field = (entry: string[], name: string) => entry[entry.indexOf(name) + 1];
  return entries
    .map((entry) => `${field(entry, "reason")} ${field(entry, "object")}`)
    .filter((denial) => !/^command client(\|setinfo)?$/.test(denial));
}
