import { Redis } from "ioredis";
import { createTasks } from "moonq/tasks";
import { z } from "zod";

/** A hot reload runs this module again and closes nothing, so in development all its apps share one client. */
function connection(url: string | undefined): Redis | string | undefined {
  if (!url || process.env.NODE_ENV !== "development") return url;
  const kept = globalThis as { moonqRedis?: Redis };
  kept.moonqRedis ??= new Redis(url, { lazyConnect: true });
  return kept.moonqRedis;
}

export const app = createTasks({ connection: connection(process.env.REDIS_URL), queue: "signups" });

export const welcome = app.task("welcome", {
  input: z.object({ email: z.email() }),
  attempts: 5,
  handler: ({ input }) => `Welcomed ${input.email}`,
});
