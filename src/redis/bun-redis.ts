import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { madeFrom } from "./identity.ts";
import { type ClientAdapter, type Driver, type Link, type LinkLife, toAdapter } from "./link.ts";

/** A `Bun.RedisClient`. */
interface BunRedisClient {
  readonly connected: boolean;
  onconnect: ((...args: never[]) => void) | null;
  duplicate(): Promise<BunRedisClient>;
  connect(): Promise<unknown>;
  close(): void;
  send(command: string, args: string[]): Promise<unknown>;
}

const REPLY_CODES: unknown[] = ["ERR_REDIS_SERVER_ERROR", "ERR_REDIS_AUTHENTICATION_FAILED"];

function link(current: () => BunRedisClient | undefined, life: LinkLife): Link {
  const send: Link["send"] = async (command, args) => {
    const client = current();
    // Bun would hold the command back, and send it whenever it has reconnected.
    if (!client?.connected) throw new Error("the connection is closed");
    return client.send(command, args);
  };
  return {
    ...life,
    send,
    get ready() {
      return current()?.connected === true;
    },
    sendAndWait: (command, args, wait) =>
      Promise.all([send(command, args), send("wait", wait).catch(toError)]),
  };
}

function duplicate(template: Promise<BunRedisClient>): Link {
  let client: BunRedisClient | undefined;
  let closed = false;
  const close = (): void => {
    closed = true;
    client?.close();
    client = undefined;
  };
  const open = async (): Promise<void> => {
    const own = await (await template).duplicate();
    if (closed) return own.close();
    client = own;
    // A copy cannot be told not to reconnect, so one that does is ended.
    let connects = 0;
    own.onconnect = () => void (++connects > 1 && close());
    await own.connect();
  };
  return link(() => client, { opened: open(), close });
}

function borrow(client: BunRedisClient): Link {
  // A command connects a new client, but unlike connect() does not reopen one that its user has closed.
  const wake = (): Promise<unknown> =>
    client.send("ping", []).catch((error: unknown) => client.connected || Promise.reject(error));
  const opened = client.connected ? Promise.resolve() : wake().then(() => {});
  return link(() => client, { opened, borrowed: true, close() {} });
}

/** Makes a `connection` of a `Bun.RedisClient`, which you close yourself. */
export function fromBunRedis(client: BunRedisClient): ClientAdapter {
  if (!["send", "duplicate", "connected"].every((member) => member in Object(client))) {
    // The value is not shown, as it may hold a password.
    throw new MoonqError("INVALID_OPTION", "fromBunRedis takes a Bun.RedisClient, such as Bun.redis");
  }
  // The copy of a connected client is handed over only once it has connected too, and until then cannot be
  // stopped. The copy of a closed one comes at once, so links are copied from a closed template.
  let template: Promise<BunRedisClient> | undefined;
  const makeTemplate = (): Promise<BunRedisClient> =>
    client.duplicate().then(
      (copy) => {
        copy.close();
        return copy;
      },
      (error: unknown) => {
        template = undefined;
        throw error;
      },
    );
  const driver: Driver = {
    isReply: (error) => REPLY_CODES.includes(Object(error).code),
    openLink(exclusive) {
      if (!exclusive) return borrow(client);
      template ??= makeTemplate();
      return duplicate(template);
    },
  };
  return toAdapter(madeFrom(driver, client));
}
