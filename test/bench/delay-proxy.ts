// A loopback proxy that holds everything Redis sends for 1 ms. It ends when its parent does.
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const DELAY_MS = 1;
/** Timers are too coarse and spinning would take a core, so it naps, and reads its sockets between naps. */
const NAP_MS = 0.2;

const redisPort = Number(process.argv[2]);
const neverSet = new Int32Array(new SharedArrayBuffer(4));
const held: { due: number; to: Socket; chunk: Buffer | undefined }[] = [];

/** With no chunk, what is held is the end of the stream. */
function hold(to: Socket, chunk?: Buffer): void {
  if (held.push({ due: performance.now() + DELAY_MS, to, chunk }) === 1) setImmediate(release);
}

function release(): void {
  const wait = (held[0]?.due ?? 0) - performance.now();
  if (wait > 0) Atomics.wait(neverSet, 0, 0, Math.min(wait, NAP_MS));
  const now = performance.now();
  const firstEarly = held.findIndex(({ due }) => due > now);
  for (const { to, chunk } of held.splice(0, firstEarly === -1 ? held.length : firstEarly)) {
    if (chunk) to.write(chunk);
    else to.end();
  }
  if (held.length > 0) setImmediate(release);
}

const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
  const redis = connect({ host: "127.0.0.1", port: redisPort, noDelay: true });
  client.pipe(redis);
  redis.on("data", (chunk) => hold(client, chunk));
  redis.on("end", () => hold(client));
  client.on("error", () => redis.destroy());
  redis.on("error", () => client.destroy());
});

server.listen(0, "127.0.0.1", () => process.send?.((server.address() as AddressInfo).port));
process.on("disconnect", () => process.exit(0));
