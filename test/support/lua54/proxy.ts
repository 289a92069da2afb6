// A server that stands in for one with Lua 5.4: scripts go to that interpreter, and all else to a real Redis.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { startServer } from "../servers.ts";
import { type Interpreter, startInterpreter, type WholeNumbers } from "./interpreter.ts";
import { messages, reader, wordsOf } from "./resp.ts";

const SCRIPTING = /^(eval|evalsha|script)$/i;
const BLOCKING = /^(bzpopmin|xread|wait)$/i;

type Exclusively = <T>(task: () => Promise<T>) => Promise<T>;

function oneAtATime(): Exclusively {
  let last: Promise<unknown> = Promise.resolve();
  return (task) => {
    const result = last.then(task);
    last = result.catch(() => {});
    return result;
  };
}

/** Answers a client's commands in order. Only one that may block can run during a script. */
async function serve(client: Socket, redis: Socket, lua: Interpreter, exclusively: Exclusively) {
  const fromRedis = reader(redis, "Redis");
  let database = "0";
  for await (const command of messages(client)) {
    const words = wordsOf(command);
    const [name] = words;
    const pass = () => {
      redis.write(command);
      return fromRedis();
    };
    const interpret = () => lua.select(database).then(() => lua.answer(words));
    client.write(await (BLOCKING.test(name) ? pass() : exclusively(SCRIPTING.test(name) ? interpret : pass)));
    if (/^select$/i.test(name)) database = words[1];
    if (/^quit$/i.test(name)) return;
  }
}

/** Starts a Redis and the proxy before it, both on loopback. Neither outlives this process. */
export async function startLua54(wholeNumbers: WholeNumbers = "floats") {
  const server = await startServer();
  const lua = await startInterpreter(server.port, wholeNumbers).catch(async (error) => {
    await server.stop();
    throw error;
  });
  const exclusively = oneAtATime();
  const clients = new Set<Socket>();
  const proxy = createServer({ noDelay: true }, (client) => {
    const redis = connect({ host: server.host, port: server.port, noDelay: true });
    const drop = () => {
      clients.delete(client);
      client.destroy();
      redis.destroy();
    };
    clients.add(client);
    for (const socket of [client, redis]) socket.on("error", drop).on("close", drop);
    serve(client, redis, lua, exclusively).then(drop, drop);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");

  async function stop(): Promise<void> {
    proxy.close();
    for (const client of clients) client.destroy();
    await Promise.all([lua.stop(), server.stop()]);
  }

  const { port } = proxy.address() as AddressInfo;
  return { url: `redis://127.0.0.1:${port}`, host: "127.0.0.1", port, ran: lua.ran, stop };
}
