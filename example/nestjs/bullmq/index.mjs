export * from "moonq/bullmq";
