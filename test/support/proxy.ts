// A loopback TCP proxy that breaks connections on demand.
import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { onQuietPort } from "./servers.ts";

export interface FaultProxy extends AsyncDisposable {
  /** The target's URL, with its credentials and database, at the proxy's address. */
  readonly url: string;
  readonly host: string;
  readonly port: number;
  /** Closes every open connection. New ones are still accepted. */
  cut(): void;
  /**
   * Lets the next request that matches reach the server, then cuts its connection in place of the reply, and
   * resolves. `matches` sees one TCP chunk, which may hold several commands or part of a large one.
   * A NOSCRIPT reply is let through and the wait goes on, as that command did not run.
   */
  dropNextReply(matches?: (request: Buffer) => boolean): Promise<void>;
  /** Sends new connections to another server, as a host's address does after a failover. */
  retarget(server: { host: string; port: number }): void;
  /** Holds all bytes in both directions, on open and new connections, without closing any. */
  silence(): void;
  /** Drops all further bytes of the open connections, and tells neither end, as a NAT that has forgotten them. */
  forget(): void;
  /** Delivers what `silence` held, in order. */
  resume(): void;
  /** Stops listening, so that new connections get ECONNREFUSED. Add `cut()` for a full outage. */
  refuse(): void;
  /** Listens again on the same port. */
  accept(): Promise<void>;
  stop(): Promise<void>;
}

interface Drop {
  matches(request: Buffer): boolean;
  done(): void;
}

const HOST = "127.0.0.1";

/**
 * Starts a proxy to the server at the `target` URL. `delay` is in milliseconds, each way. `rewrite` may change
 * each chunk of the server's replies. Each connection passes nothing for its first `slowStart` milliseconds.
 */
export async function startProxy(
  target: string,
  { delay = 0, slowStart = 0, rewrite = (reply: Buffer): Buffer => reply } = {},
): Promise<FaultProxy> {
  const url = new URL(target);
  let upstream = { host: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || 6379) };
  const sockets = new Set<Socket>();
  const forgotten = new WeakSet<Socket>();
  const drops: Drop[] = [];
  let held: (() => void)[] | undefined;
  let listener: Server | undefined;

  function pass(step: () => void) {
    const deliver = () => (held ? held.push(step) : step());
    if (delay > 0) setTimeout(deliver, delay);
    else deliver();
  }

  function forward(to: Socket, chunk: Buffer) {
    pass(() => to.writable && !forgotten.has(to) && to.write(chunk));
  }

  function track(socket: Socket, peer: Socket) {
    sockets.add(socket.setNoDelay(true));
    // An error is followed by "close".
    socket.on("error", () => {});
    socket.on("close", () => {
      sockets.delete(socket);
      // Ending, not destroying: what was already sent must still arrive.
      pass(() => forgotten.has(peer) || peer.end());
    });
  }

  function link(client: Socket) {
    const server = connect(upstream);
    let drop: Drop | undefined;
    track(client, server);
    track(server, client);
    client.on("data", (request: Buffer) => {
      const index = drop ? -1 : drops.findIndex(({ matches }) => matches(request));
      if (index >= 0) [drop] = drops.splice(index, 1);
      forward(server, request);
    });
    if (slowStart > 0) setTimeout(() => client.resume(), slowStart).unref();
    if (slowStart > 0) client.pause();
    server.on("data", (reply: Buffer) => {
      if (drop && reply.toString("latin1", 0, 9) === "-NOSCRIPT") {
        drops.unshift(drop);
        drop = undefined;
      }
      if (drop) client.destroy();
      else forward(client, rewrite(reply));
    });
    // The first reply may be to an earlier command. By the time the server closes, it has read them all.
    server.on("close", () => drop?.done());
  }

  async function listen(port: number) {
    const server = createServer(link).listen(port, HOST);
    await once(server, "listening");
    listener = server;
    return port;
  }

  function cut() {
    for (const socket of sockets) socket.destroy();
  }

  function refuse() {
    listener?.close();
    listener = undefined;
  }

  async function stop() {
    refuse();
    cut();
  }

  const port = await onQuietPort(listen);
  url.host = `${HOST}:${port}`;
  return {
    url: url.href,
    host: HOST,
    port,
    cut,
    dropNextReply: (matches = () => true) => new Promise((done) => drops.push({ matches, done })),
    retarget({ host, port }) {
      upstream = { host, port };
    },
    forget() {
      for (const socket of sockets) forgotten.add(socket);
    },
    silence() {
      held ??= [];
    },
    resume() {
      const steps = held ?? [];
      held = undefined;
      for (const step of steps) step();
    },
    refuse,
    async accept() {
      if (!listener) await listen(port);
    },
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
