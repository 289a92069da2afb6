import { setTimeout as sleep } from "node:timers/promises";
import { OnWorkerEvent, Processor, WorkerHost } from "@nestjs/bullmq";
import { Logger } from "@nestjs/common";
import { type Job, UnrecoverableError } from "bullmq";

export interface Report {
  pages: number;
}

@Processor("reports", { concurrency: 2 })
export class ReportsProcessor extends WorkerHost {
  private readonly logger = new Logger("Worker");

  /** Returns the number of pages. */
  async process(job: Job<Report, number>): Promise<number> {
    if (job.name === "bind") {
      const parts = Object.values(await job.getChildrenValues<number>());
      return parts.reduce((sum, pages) => sum + pages, 0);
    }
    const { pages } = job.data;
    if (pages < 1) throw new UnrecoverableError("a report needs a page");
    for (let page = 1; page <= pages; page++) {
      await sleep(100);
      await job.updateProgress(page);
    }
    return pages;
  }

  @OnWorkerEvent("completed")
  onCompleted(job: Job, pages: number) {
    this.logger.log(`Job ${job.id} made ${pages} pages`);
  }

  @OnWorkerEvent("failed")
  onFailed(job: Job | undefined, error: Error) {
    this.logger.warn(`Job ${job?.id} failed: ${error.message}`);
  }
}
