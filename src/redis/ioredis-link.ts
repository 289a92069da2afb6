import type { NetConnectOpts } from "node:net";
import { Command, Redis } from "ioredis";
import { type Client, Clients, connectLimit, isCluster } from "./ioredis-clients.ts";
import { type Driver, type Link, type LinkLife, watchClient } from "./link.ts";
import { partingWords } from "./parting-words.ts";

const AS_TEXT = { replyEncoding: "utf8" } as const;

const ignore = (): void => {};
const isReply = (error: unknown): boolean => error instanceof Error && error.name === "ReplyError";

/** Where a client is connected to, unless it uses TLS or is of a Cluster. */
function plainAddressOf(client: Client): NetConnectOpts | undefined {
  if (isCluster(client) || client.options.tls) return undefined;
  const { path, host, port = 6379, sentinels } = client.options;
  if (!sentinels) return path ? { path } : { host, port };
  const { remoteAddress, remotePort } = client.stream;
  return remotePort ? { host: remoteAddress, port: remotePort } : undefined;
}

function connect(client: Client): LinkLife {
  // connect() rejects with "Connection is closed."; the reason comes as an event.
  let reason: unknown;
  client.on("error", (error: unknown) => {
    if (!reason || (isReply(error) && !isReply(reason))) reason = error;
  });
  let reached: NetConnectOpts | undefined;
  client.once("connect", () => {
    reached = plainAddressOf(client);
  });
  // A database that cannot be selected is such an event too, and the client carries on in database 0.
  const opened = client.connect().then(
    () => (isReply(reason) ? Promise.reject(reason) : undefined),
    async (error: unknown) => {
      const address = !isReply(reason) && reached;
      throw (address && (await partingWords(address))) || (reason ?? error);
    },
  );
  // One that has ended can still hold connections to nodes or sentinels.
  const close = (): void => client.disconnect();
  client.once("end", close);
  return { opened, close, connectLimit: connectLimit(client) };
}

function borrow(client: Client): LinkLife {
  // With lazyConnect, the first command would do the same.
  if (client.status === "wait") client.connect().catch(ignore);
  return watchClient(
    () => client.status === "ready",
    () => client.status === "end",
  );
}

function sender(client: Client): Pick<Link, "send"> {
  // A client of another copy of ioredis has to make its own commands, and a prefix has to be applied.
  if (!(client instanceof Redis) || client.options.keyPrefix)
    return { send: (name, args) => client.call(name, args) };
  return {
    send(name, args) {
      // Its constructor would flatten and convert them, which takes a twentieth of a round trip.
      const command = new Command(name, [], AS_TEXT);
      command.args = args;
      const reply = client.sendCommand(command) as Promise<unknown>;
      // V8 keeps a Command until a full collection, and would move the jobs in it to the old generation.
      reply.then(() => {
        command.args = [];
      }, ignore);
      return reply;
    },
  };
}

function link(client: Client, life: LinkLife): Link {
  return {
    ...life,
    ...sender(client),
    get ready() {
      return client.status === "ready";
    },
    async sendAndWait(command, args, wait) {
      const [sent, waited] = (await client.pipeline().call(command, args).call("wait", wait).exec()) ?? [];
      if (sent?.[0]) throw sent[0];
      return [sent?.[1], waited?.[0] ?? waited?.[1]];
    },
    received: isCluster(client) ? undefined : () => client.stream.bytesRead,
    masters: isCluster(client) ? () => client.nodes("master").map(sender) : undefined,
  };
}

/** `model` is the user's own client if it may be `borrowed`, and otherwise is never connected. */
export function ioredisDriver(model: Client, borrowed: boolean): Driver {
  const clients = new Clients(model);
  return {
    keyPrefix: model.options.keyPrefix,
    isReply,
    followCluster() {
      clients.clustered = true;
    },
    openLink(exclusive) {
      if (borrowed && !exclusive && (isCluster(model) || !clients.clustered))
        return link(model, borrow(model));
      const client = clients.make();
      return link(client, connect(client));
    },
  };
}
