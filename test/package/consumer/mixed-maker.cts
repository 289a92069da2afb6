import { Queue } from "moonq";

export const made = new Queue("q", { connection: "redis://127.0.0.1" });
