// For tests that do to a server what the shared one must be spared.
import assert from "node:assert/strict";
import { Queue, type QueueEvents, Worker } from "../../src/index.ts";
import { startProxy } from "../support/proxy.ts";
import { startServer } from "../support/servers.ts";

/** Has the test stop a server, a topology or a proxy when it ends. */
export async function owned<T extends { stop(): Promise<void> }>(t, starting: Promise<T>): Promise<T> {
  const part = await starting;
  t.defer(() => part.stop());
  return part;
}

export const ownServer = (t, ...args: string[]) => owned(t, startServer({ args }));
export const ownProxy = (t, ...args: Parameters<typeof startProxy>) => owned(t, startProxy(...args));

/** Has the test close a client when it ends, and keeps its `error` events in `errors`. */
export function kept<T extends Queue | Worker | QueueEvents>(t, client: T): T & { errors: Error[] } {
  const errors = [];
  (client as Queue).on("error", (error) => errors.push(error));
  t.defer(() => client.close(true));
  return Object.assign(client, { errors });
}

export const queueOn = (t, connection, options = {}) =>
  kept(t, new Queue(t.name, { ...t.options, connection, ...options }));
export const workerOn = (t, connection, handler = (_job) => {}, options = {}) =>
  kept(t, new Worker(t.name, handler, { ...t.options, connection, ...options }));

export async function assertSound(queue: Queue): Promise<void> {
  assert.deepEqual((await queue.verify()).problems, []);
}
