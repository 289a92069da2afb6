import { OnQueueEvent, QueueEventsHost, QueueEventsListener } from "@nestjs/bullmq";
import { Logger } from "@nestjs/common";

/** Hears of the queue's jobs, whichever process runs them. */
@QueueEventsListener("reports")
export class ReportsListener extends QueueEventsHost {
  private readonly logger = new Logger("Queue");

  @OnQueueEvent("progress")
  onProgress({ jobId, data }: { jobId: string; data: number }) {
    this.logger.log(`Job ${jobId} is at page ${data}`);
  }

  @OnQueueEvent("completed")
  onCompleted({ jobId, returnvalue }: { jobId: string; returnvalue: number }) {
    this.logger.log(`Job ${jobId} returned ${returnvalue}`);
  }
}
