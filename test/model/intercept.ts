import { scripts } from "../../src/store/scripts.generated.ts";

const NAMES = new Map(
  Object.entries(scripts).flatMap(([name, { sha, parts }]) => [
    [sha, name],
    [parts.join("\n"), name],
  ]),
);

/** The name of the script that a command runs, if it runs one. */
export const scriptOf = (command, args) => (command.startsWith("eval") ? NAMES.get(args[0]) : undefined);

/** A driver whose commands go through `send(link, command, args)`. */
export function intercept(inner, send) {
  const openLink = (exclusive) => {
    const link = inner.openLink(exclusive);
    return Object.create(link, { send: { value: (command, args) => send(link, command, args) } });
  };
  return { ...inner, openLink };
}
