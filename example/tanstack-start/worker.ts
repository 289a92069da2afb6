import { app } from "./src/tasks.server.ts";

app
  .work({ concurrency: 10 })
  .on("completed", (_job, result) => console.log(result))
  .closeOnSignals();
