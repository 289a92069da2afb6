import { app } from "./lib/tasks.ts";

app
  .work({ concurrency: 10 })
  .on("completed", (_job, result) => console.log(result))
  .closeOnSignals();
