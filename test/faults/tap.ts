// Watches the script calls that a Queue or Worker makes, without changing them.
import { toDriver } from "../../src/redis/ioredis.ts";
import type { Driver, Link } from "../../src/redis/link.ts";
import { scripts } from "../../src/store/scripts.generated.ts";

const NAMES = new Map(Object.entries(scripts).map(([name, { sha }]) => [sha as string, name]));

export interface ScriptCall {
  script: string;
  args: string[];
  link: Link;
  send(): Promise<unknown>;
}

/** A `connection` on which `around` makes each EVALSHA. */
export function tap(connection: unknown, around: (call: ScriptCall) => Promise<unknown>): Driver {
  const driver = toDriver(connection, "connection");
  return {
    ...driver,
    openLink(exclusive) {
      const link = driver.openLink(exclusive);
      return Object.assign(Object.create(link), {
        send(command: string, args: string[]) {
          const send = () => link.send(command, args);
          return command === "evalsha" ? around({ script: NAMES.get(args[0]), args, link, send }) : send();
        },
      });
    },
  };
}
