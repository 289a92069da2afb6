import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { listQueues, MoonqError, type Queue } from "../../index.ts";
import { createPages } from "../pages/index.ts";
import { checkPeer, installCommand, type Peer } from "../peers/index.ts";
import type { Call, Command } from "./command.ts";
import { isLoopback, refusalOf, withBoundedBody } from "./dashboard-guard.ts";

const PEERS: Peer[] = ["@bull-board/api", "@bull-board/hono", "hono", "@hono/node-server"];
const PAGES = "/moonq";

async function listener(call: Call, password: string | undefined): Promise<RequestListener> {
  for (const peer of PEERS) checkPeer(peer, "moonq dashboard");
  const [
    { createBullBoard },
    { HonoAdapter },
    { Hono },
    { getRequestListener },
    { serveStatic },
    { MoonqAdapter },
  ] = await Promise.all([
    import("@bull-board/api"),
    import("@bull-board/hono"),
    import("hono"),
    import("@hono/node-server"),
    import("@hono/node-server/serve-static"),
    import("../bull-board/index.ts"),
  ]).catch((cause: NodeJS.ErrnoException) => {
    if (!/MODULE_NOT_FOUND|MISSING_PEER/.test(cause.code ?? "")) throw cause;
    throw new MoonqError("MISSING_PEER", `the dashboard needs more packages: ${installCommand(...PEERS)}`, {
      cause,
    });
  });
  const serverAdapter = new HonoAdapter(serveStatic);
  const uiConfig = {
    boardTitle: "moonq",
    showMetrics: true,
    hideRedisDetails: true,
    miscLinks: [{ text: "Groups, cancelled jobs and search", url: `${PAGES}/` }],
  };
  const board = createBullBoard({ queues: [], serverAdapter, options: { uiConfig } });
  const options = {
    pagesPath: PAGES,
    readOnlyMode: call.has("read-only"),
    redact: call
      .texts("redact")
      .flatMap((fields) => fields.split(","))
      .map((field) => field.trim()),
  };
  const shown = new Map<string, Queue>();
  const discover = async (): Promise<void> => {
    for (const name of call.args.length > 0 ? call.args : await listQueues(call.redis)) {
      if (shown.has(name)) continue;
      const queue = call.queue(name);
      board.addQueue(new MoonqAdapter(queue, options));
      shown.set(name, queue);
    }
  };
  await call.queue("dashboard").waitUntilReady();
  await discover();

  const app = new Hono();
  app.use(async (context, next) => {
    // Looking for new queues scans all keys, so it is done for a reload of the front page, not for each poll.
    if (context.req.path === "/") await discover().catch((error: unknown) => call.terminal.error(error));
    await next();
    return context.header("x-frame-options", "DENY");
  });
  const pages = createPages({
    async queues(name) {
      // A graph can lead to a queue that is newer than the last look.
      if (name === undefined || !shown.has(name)) await discover();
      return [...shown.values()];
    },
    // The guard below has let the request in.
    authorize: () => true,
    basePath: PAGES,
    boardPath: "/",
    readOnly: options.readOnlyMode,
    redact: options.redact,
    onError: (error) => call.terminal.error(error),
  });
  app.all(`${PAGES}/*`, (context) => pages(context.req.raw));
  app.route("/", serverAdapter.registerPlugin());
  return getRequestListener((request) => refusalOf(request, password) ?? withBoundedBody(request, app.fetch));
}

export const dashboard: Command = {
  usage: "[queue...]",
  summary: "Serve Bull Board and the job pages for these queues, or for all",
  options: {
    port: ["N", "Default 3000; 0 takes any free one"],
    host: ["ADDRESS", "Default 127.0.0.1. Any but a loopback address needs a password"],
    password: ["TEXT", "Default: MOONQ_DASHBOARD_PASSWORD, which other users cannot see"],
    "read-only": ["", "Allow no changes"],
    redact: ["FIELDS...", "Fields of job data to hide, with commas or in several flags"],
  },
  async run(call) {
    const { terminal } = call;
    const host = call.text("host") ?? "127.0.0.1";
    const password = call.text("password") ?? terminal.host.env.MOONQ_DASHBOARD_PASSWORD;
    if (!password && !isLoopback(host)) {
      const message = `others could reach ${MoonqError.show(host)}: set MOONQ_DASHBOARD_PASSWORD or --password`;
      throw new MoonqError("PASSWORD_REQUIRED", message);
    }
    const port = call.integer("port", 0, 65_535) ?? 3000;
    const server = createServer(await listener(call, password));
    await once(server.listen(port, host.replace(/^\[(.*)\]$/, "$1")), "listening");
    try {
      const bound = server.address() as AddressInfo;
      const url = `http://${bound.address.includes(":") ? `[${bound.address}]` : bound.address}:${bound.port}/`;
      const stopped = terminal.untilStopped();
      await terminal.result({ url }, [`The dashboard is at ${url} until Ctrl-C.`]);
      await stopped;
    } finally {
      server.close();
      server.closeAllConnections();
    }
  },
};
