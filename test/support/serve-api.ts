// Serves the HTTP API of the queue "q" on loopback, and prints its URL. Arguments: the Redis URL and the prefix.
import process from "node:process";
import { serve } from "@hono/node-server";
import { createHandler } from "../../src/extras/http/index.ts";
import { Queue } from "../../src/index.ts";

const [connection, prefix] = process.argv.slice(2);
const fetch = createHandler({ queues: [new Queue("q", { connection, prefix })], authorize: () => true });
serve({ fetch, port: 0, hostname: "127.0.0.1" }, ({ port }) =>
  console.log(JSON.stringify({ url: `http://127.0.0.1:${port}/` })),
);
