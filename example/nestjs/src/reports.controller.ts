import { InjectFlowProducer, InjectQueue } from "@nestjs/bullmq";
import { Body, Controller, ParseIntPipe, Post } from "@nestjs/common";
import type { FlowProducer, Queue } from "bullmq";
import type { Report } from "./reports.processor.js";

@Controller()
export class ReportsController {
  constructor(
    @InjectQueue("reports") private readonly reports: Queue<Report>,
    @InjectFlowProducer("books") private readonly books: FlowProducer,
  ) {}

  @Post("reports")
  async report(@Body("pages", ParseIntPipe) pages: number) {
    const job = await this.reports.add("render", { pages });
    return { id: job.id };
  }

  /** A flow: the book is bound once its cover and its text are rendered. */
  @Post("books")
  async book(@Body("pages", ParseIntPipe) pages: number) {
    const { job } = await this.books.add({
      name: "bind",
      queueName: "reports",
      children: [
        { name: "render", queueName: "reports", data: { pages: 1 } },
        { name: "render", queueName: "reports", data: { pages } },
      ],
    });
    return { id: job.id };
  }
}
