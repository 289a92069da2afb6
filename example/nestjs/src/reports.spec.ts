import { afterAll, beforeAll, describe, expect, jest, test } from "@jest/globals";
import { getFlowProducerToken, getQueueToken } from "@nestjs/bullmq";
import { Test, type TestingModule } from "@nestjs/testing";
import { Queue } from "bullmq";
import { Queue as MoonqQueue } from "moonq/bullmq";
import { AppModule } from "./app.module.js";
import { ReportsController } from "./reports.controller.js";
import { ReportsListener } from "./reports.listener.js";

test("bullmq is moonq", () => {
  expect(Queue).toBe(MoonqQueue);
});

test("the controller adds a job to a mock queue", async () => {
  const add = jest.fn(async (_name: string, _data: unknown) => ({ id: "7" }));
  const module = await Test.createTestingModule({
    controllers: [ReportsController],
    providers: [
      { provide: getQueueToken("reports"), useValue: { add } },
      { provide: getFlowProducerToken("books"), useValue: {} },
    ],
  }).compile();
  expect(await module.get(ReportsController).report(3)).toEqual({ id: "7" });
  expect(add).toHaveBeenCalledWith("render", { pages: 3 });
});

describe("on the Redis at REDIS_URL", () => {
  let app: TestingModule;

  async function resultOf({ id = "" }) {
    const job = await app.get<Queue>(getQueueToken("reports")).getJob(id);
    return job?.waitUntilFinished(app.get(ReportsListener).queueEvents);
  }

  beforeAll(async () => {
    app = await Test.createTestingModule({ imports: [AppModule] }).compile();
    await app.init();
  });

  afterAll(() => app.close());

  test("a report is rendered", async () => {
    expect(await resultOf(await app.get(ReportsController).report(2))).toBe(2);
  });

  test("an empty report fails", async () => {
    await expect(resultOf(await app.get(ReportsController).report(0))).rejects.toThrow("needs a page");
  });

  test("a book has the pages of its parts", async () => {
    expect(await resultOf(await app.get(ReportsController).book(3))).toBe(4);
  });
});
