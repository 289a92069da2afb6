import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { madeFrom } from "./identity.ts";
import { type ClientAdapter, type Driver, type Link, type LinkLife, toAdapter, watchClient } from "./link.ts";

/** What `createClient()` of node-redis 5 or 6 gives. */
interface NodeRedisClient {
  readonly isOpen: boolean;
  readonly isReady: boolean;
  readonly options?: { socket?: object; keyPrefix?: string | Uint8Array };
  duplicate(overrides?: object): NodeRedisClient;
  connect(): Promise<unknown>;
  destroy(): void;
  on(event: "error", listener: () => void): unknown;
  sendCommand(args: string[], options?: object): Promise<unknown>;
}

/** The store retries and keeps deadlines itself, so the client must do neither, nor swap its socket. */
const SETTINGS = {
  disableOfflineQueue: true,
  commandsQueueMaxLength: undefined,
  pingInterval: undefined,
  clientSideCache: undefined,
  maintNotifications: "disabled",
};

/** Overrides the client's own defaults, which could turn strings into Buffers or reorder commands. */
const COMMAND_OPTIONS = { typeMapping: {}, asap: false, timeout: undefined, abortSignal: undefined };

/** Where a command's keys start and end: `sendCommand` does not apply the client's `keyPrefix`. */
function keyRange(command: string, args: string[]): [number, number] {
  if (command === "evalsha" || command === "eval") return [2, 2 + Number(args[1])];
  if (command === "xread") {
    const first = args.indexOf("STREAMS") + 1;
    return [first, (first + args.length) / 2];
  }
  if (command === "bzpopmin") return [0, args.length - 1];
  return ["info", "scan", "wait"].includes(command) ? [0, 0] : [0, 1];
}

function link(client: NodeRedisClient, keyPrefix: string, life: LinkLife): Link {
  const send: Link["send"] = (command, args) => {
    const [from, to] = keyPrefix ? keyRange(command, args) : [0, 0];
    const all = [command].concat(args);
    for (let i = from; i < to; i++) all[i + 1] = keyPrefix + args[i];
    return client.sendCommand(all, COMMAND_OPTIONS);
  };
  return {
    ...life,
    send,
    get ready() {
      return client.isReady;
    },
    sendAndWait: (command, args, wait) =>
      Promise.all([send(command, args), send("wait", wait).catch(toError)]),
  };
}

function duplicate(original: NodeRedisClient): [NodeRedisClient, LinkLife] {
  // destroy() does not reach a socket that is still connecting; its signal does.
  const closing = new AbortController();
  const socket = { reconnectStrategy: false, socketTimeout: undefined, signal: closing.signal };
  const client = original.duplicate({ ...SETTINGS, socket: { ...original.options?.socket, ...socket } });
  // Every failure also rejects connect() or a command.
  client.on("error", () => {});
  const close = (): void => {
    try {
      client.destroy();
    } catch {
      // Version 5 throws if the connection has already ended.
    }
    closing.abort();
  };
  const { connectTimeout = 0 } = Object(original.options?.socket) as { connectTimeout?: number };
  const connectLimit = Math.max(connectTimeout, 10_000) + 5000;
  return [client, { opened: client.connect().then(() => {}), close, connectLimit }];
}

function borrow(client: NodeRedisClient): LinkLife {
  const life = watchClient(
    () => client.isReady,
    () => !client.isOpen,
  );
  const opened = life.opened.catch(() => {
    throw new Error("the node-redis client is closed, or its connect() has not been called");
  });
  return { ...life, opened };
}

/** Makes a `connection` of a node-redis client, which you connect and close yourself. */
export function fromNodeRedis(client: NodeRedisClient): ClientAdapter {
  const given = Object(client);
  const fits = ["sendCommand", "duplicate", "destroy", "isReady"].every((member) => member in given);
  if (!fits || "masters" in given || "getMasterNode" in given) {
    // The value is not shown, as it may hold a password.
    throw new MoonqError(
      "INVALID_OPTION",
      "fromNodeRedis takes a client from createClient() of node-redis 5 or later; for a Cluster or Sentinel, use ioredis",
    );
  }
  const keyPrefix = String(client.options?.keyPrefix ?? "");
  const driver: Driver = {
    keyPrefix,
    // Its error classes have no `name`, and a minifier renames them. Only Redis starts with a word in capitals.
    isReply: (error) => error instanceof Error && !("code" in error) && /^[A-Z]{3,}\b/.test(error.message),
    openLink(exclusive) {
      const [target, life] = exclusive ? duplicate(client) : [client, borrow(client)];
      return link(target, keyPrefix, life);
    },
  };
  return toAdapter(madeFrom(driver, client));
}
