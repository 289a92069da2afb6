import { Queue, Worker } from "moonq";
import { createTasks } from "moonq/tasks";
import { expect, test, vi } from "vitest";

test("a function has the name that it is given", () => {
  const sendSms = createTasks().fn("sendSms", async function sendSms() {});
  expect(sendSms.name).toBe("sendSms");
});

test("a delayed job runs under fake timers", async () => {
  vi.useFakeTimers({ now: 0 });
  const options = { connection: process.env.REDIS_URL, prefix: crypto.randomUUID() };
  const [queue, worker] = [new Queue("q", options), new Worker("q", () => "ran", options)];
  expect(await queue.addAndWait("a", null, { delay: 20 })).toBe("ran");
  await worker.close();
  await queue.obliterate();
  await queue.close();
});
