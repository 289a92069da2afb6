import { randomUUID } from "node:crypto";
import { Test } from "@nestjs/testing";
import { Queue } from "moonq";
import { assertEnqueued } from "moonq/testing";

it("injects a queue that stores jobs", async () => {
  const options = { connection: String(process.env.REDIS_URL), prefix: randomUUID() };
  const providers = [{ provide: Queue, useFactory: () => new Queue("mail", options) }];
  const queue = (await Test.createTestingModule({ providers }).compile()).get(Queue);
  jest.useFakeTimers();
  await queue.add("welcome", { to: "ada" });
  expect(await assertEnqueued(queue, { name: "welcome" })).toHaveLength(1);
  await queue.obliterate();
  await queue.close();
});
