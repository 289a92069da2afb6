// The tasks of an app, as a processor file.
import process from "node:process";
import { createTasks } from "../../src/extras/tasks/index.ts";

const app = createTasks();
app.task("pid", { queue: "heavy", handler: async ({ job }) => [process.pid, await job.waitFor("go")] });

export default app.processor;
