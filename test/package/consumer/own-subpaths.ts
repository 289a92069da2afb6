// Compiled, never run: the subpaths whose types are moonq's own, so that no peer's can be at fault.
import { createTasks } from "moonq/tasks";
import { assertEnqueued } from "moonq/testing";

export * as bullmq from "moonq/bullmq";
export * as bunRedis from "moonq/bun-redis";
export * as http from "moonq/http";
export * as logger from "moonq/logger";
export * as nodeRedis from "moonq/node-redis";
export * as notify from "moonq/notify";
export * as pages from "moonq/pages";
export * as prometheus from "moonq/prometheus";

const app = createTasks();
export const length: Promise<number> = app.fn("length", (text: string) => text.length).enqueueAndWait("a");
void assertEnqueued(app.queue, { name: "length" });
// @ts-expect-error: not a name.
void assertEnqueued(app.queue, { name: 1 });
