import { BullModule } from "@nestjs/bullmq";
import { Module } from "@nestjs/common";
import { ReportsController } from "./reports.controller.js";
import { ReportsListener } from "./reports.listener.js";
import { ReportsProcessor } from "./reports.processor.js";

@Module({
  imports: [
    BullModule.forRoot({ connection: { url: process.env.REDIS_URL } }),
    BullModule.registerQueue({ name: "reports" }),
    BullModule.registerFlowProducer({ name: "books" }),
  ],
  controllers: [ReportsController],
  providers: [ReportsProcessor, ReportsListener],
})
export class AppModule {}
