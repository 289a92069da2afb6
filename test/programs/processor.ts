// A processor file that does what its job's name says.
import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";

// On demand, as most children do not need it and it slows their start.
const moonq = () => import("../../src/index.ts");
const pause = () => new Promise((resolve) => setTimeout(resolve, 5));

const storage = new AsyncLocalStorage();

const behaviours = {
  pid: () => process.pid,
  echo: (job) => job.data,
  bigint: () => 1n,
  async report(job) {
    await job.updateProgress({ done: 1 });
    await job.log("from the child", { level: "debug" });
    await job.updateData("changed");
    return [await job.getState(), (await job.getLogs()).length, job.queueName];
  },
  throw() {
    throw Object.assign(new TypeError("bad input"), { code: "E_INPUT" });
  },
  async hopeless() {
    const { UnrecoverableError } = await moonq();
    throw new UnrecoverableError("never");
  },
  async later(job) {
    const { RetryLater } = await moonq();
    if (job.deferrals === 0) throw new RetryLater(5);
    return job.attemptsMade;
  },
  exit: (job) => (job.attemptsMade === 0 ? process.exit(3) : "survived"),
  kill: () => new Promise(() => process.kill(process.pid, "SIGKILL")),
  async spin(job) {
    await job.updateProgress(process.pid);
    for (;;);
  },
  async polite(job) {
    await job.updateProgress(process.pid);
    while (!job.signal.aborted && !job.closing) await pause();
    return job.closing ? "closing" : job.signal.reason;
  },
  async steps(job) {
    const first = await job.step("first", () => Math.random());
    await job.sleep("nap", 5);
    const children = await job.runChildren("children", [{ name: "echo", data: first }]);
    return children[0] === first;
  },
  uncaught: () => new Promise(() => setTimeout(() => JSON.parse("{"))),
  unhandled: () => new Promise(() => void Promise.reject(new Error("nobody caught this"))),
  caused() {
    throw new Error("outer", { cause: Object.assign(new Error("inner"), { code: "E_INNER" }) });
  },
  context(job) {
    const before = storage.getStore() ?? null;
    storage.enterWith(job.id);
    return before;
  },
  async chatty() {
    process.send(null);
    process.send("ready");
    await pause();
    return "done";
  },
};

export default (job) => behaviours[job.name](job);
