// Drives the dashboard in headless Chromium. With SCREENSHOTS set to a folder, it saves what it sees there.
import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { after } from "node:test";
import { createBullBoard } from "@bull-board/api";
import { ExpressAdapter } from "@bull-board/express";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import { MoonqAdapter } from "../../src/extras/bull-board/index.ts";
import { createPages } from "../../src/extras/pages/index.ts";
import { RetryLater } from "../../src/index.ts";
import { useRedis } from "../support/servers.ts";
import { findChromium, launch } from "./chromium.ts";

const executable = findChromium();
const redis = await useRedis("TEST_REDIS_URL");
process.env.TEST_REDIS_URL = redis.url;
const { gate, test, until } = await import("../support/harness.ts");
const browser = await launch(executable);
after(() => browser.close().finally(() => redis.stop()));

/** A page on a board of these queues. A script error or a server error on it fails the test. */
async function open(t, queues, options = {}) {
  const serverAdapter = new ExpressAdapter().setBasePath("/");
  const uiConfig = { boardTitle: "moonq", showMetrics: true, hideRedisDetails: true };
  const adapters = queues.map((queue) => new MoonqAdapter(queue, { ...options, pagesPath: "/moonq" }));
  createBullBoard({ queues: adapters, serverAdapter, options: { uiConfig } });
  const pages = createPages({
    queues,
    authorize: () => true,
    basePath: "/moonq",
    boardPath: "/",
    redact: options.redact,
  });
  const server = express()
    .all("/moonq/{*rest}", getRequestListener(pages))
    .use(serverAdapter.getRouter())
    .listen(0, "127.0.0.1");
  await once(server, "listening");
  t.defer(() => server.close().closeAllConnections());
  const baseURL = `http://127.0.0.1:${server.address().port}`;
  const page = await browser.newPage({ baseURL, locale: "en-US", viewport: { width: 1500, height: 900 } });
  await page.route(
    (url) => url.origin !== baseURL,
    (route) => route.abort(),
  );
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()),
  );
  page.on("response", (response) => response.status() >= 500 && faults.push(response.url()));
  const shoot = async (name, fullPage = false) => {
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${name}.png`),
        animations: "disabled",
        fullPage,
      });
  };
  t.defer(() => page.close());
  const click = (name, role = "button") => page.getByRole(role, { name, exact: true }).first().click();
  page.setDefaultTimeout(60_000);
  return {
    page,
    faults,
    shoot,
    click,
    see: (text) => page.getByText(text).filter({ visible: true }).first().waitFor(),
    /** These icons have no names, so they go by their place. */
    jobAction: (index) => page.locator("[class^=jobActions] button").nth(index).click(),
    async confirm(name, role?) {
      await click(name, role);
      await click("Confirm");
    },
  };
}

/** A queue of emails with a job in every state, and a worker that is busy with one. */
async function emails(t) {
  const queue = t.queue({}, "emails");
  const worker = t.worker(
    async (job) => {
      await job.log(`connecting for ${job.data.to}`);
      if (job.name === "newsletter") await job.updateProgress(64).then(gate);
      if (job.name !== "invoice") return { accepted: true };
      const stack = "Error: 550 mailbox unavailable\n    at send (src/mail.ts:31:11)";
      throw Object.assign(new Error("550 mailbox unavailable"), { stack });
    },
    { name: "mailer" },
    "emails",
  );
  await queue.addBulk(
    Array.from({ length: 128 }, (_, i) => ({ name: "welcome", data: { to: `user${i}@example.com` } })),
  );
  await queue.add(
    "invoice",
    { to: "billing@example.com", apiKey: "key-12345" },
    { jobId: "invoice-1042", attempts: 3 },
  );
  await t.counts({ failed: 1 }, "emails");
  const newsletter = await queue.add("newsletter", { to: "all@example.com" }, { jobId: "newsletter-12" });
  await until(async () => (await queue.getJob(newsletter.id)).progress === 64);
  await queue.add("receipt", { to: "shop@example.com" }, { jobId: "receipt-7" });
  await queue.add("summary", {}, { jobId: "summary-12", dependsOn: ["newsletter-12", "receipt-7"] });
  await queue.add("reminder", { to: "trial@example.com" }, { jobId: "reminder-3", delay: "1d" });
  await queue.upsertJobScheduler("digest", { pattern: "0 8 1 1 *", tz: "Europe/Oslo" }, { name: "digest" });
  return { queue, worker };
}

test("the board shows jobs in every state, with data, logs, progress, errors, graph, workers and metrics", async (t) => {
  const { queue } = await emails(t);
  await queue.cancel((await queue.add("offer", {}, { jobId: "offer-88" })).id);
  const others = ["images", "reports"].map((name) => t.queue({}, name));
  const { page, see, click, shoot, faults } = await open(t, [queue, ...others], { redact: ["apiKey"] });
  await page.goto("/");
  await see("133 Jobs");
  await shoot("overview");
  await click("emails", "link");
  const tabs = {
    active: "64%",
    waiting: "shop@example.com",
    "waiting-children": "summary",
    completed: "accepted",
    delayed: "Will run at",
    failed: "550 mailbox unavailable",
  };
  for (const [status, text] of Object.entries(tabs)) {
    await page.locator(`main a[href$="?status=${status}"]`).first().click();
    await see(text);
    await see("Completed (last 60 min)");
    await shoot(status);
  }
  await click("Throughput (jobs / min)");
  await page.mouse.move(0, 0);
  await shoot("dashboard");
  await click("Data", "tab");
  await see("[redacted]");
  await click("Logs", "tab");
  await see("INFO connecting for billing@example.com");
  await shoot("logs");
  await click("Queue info");
  await click("Connected workers");
  await see("mailer");
  await shoot("info");
  await page.goto("/queue/emails/summary-12");
  await see("Job flow");
  await page.getByLabel("newsletter, active, queue emails").waitFor();
  await shoot("graph");
  assert.deepEqual(faults, []);
});

test("its buttons retry, promote, remove, pause and limit", async (t) => {
  const { queue } = await emails(t);
  const { page, click, confirm, jobAction, faults } = await open(t, [queue]);
  const state = (id, expected) => until(async () => (await queue.getJob(id))?.state === expected);
  await page.goto("/queue/emails?status=failed");
  await jobAction(0);
  await click("Confirm");
  await state("invoice-1042", "wait");
  await page.goto("/queue/emails?status=delayed");
  await jobAction(0);
  await click("Confirm");
  await state("reminder-3", "wait");
  await page.goto("/queue/emails/summary-12");
  await jobAction(-1);
  await click("Confirm");
  await state("summary-12", undefined);
  // Cleaning spares the last 5 s.
  await page.goto("/queue/emails?status=completed");
  await until(async () => Date.now() - (await queue.getJob("newsletter-12")).timestamp > 5000);
  await confirm("Clean all");
  await t.counts({ completed: 0 }, "emails");
  const menu = page.getByRole("main").locator("[aria-haspopup=menu]");
  await menu.click();
  await confirm("Pause", "menuitem");
  await until(() => queue.isPaused());
  await menu.click();
  await click("Set concurrency", "menuitem");
  await page.getByLabel("Concurrency", { exact: true }).fill("4");
  await click("Save");
  await until(async () => (await queue.getLimits()).concurrency === 4);
  assert.deepEqual(faults, []);
});

test("a delayed job can be rescheduled", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("reminder", null, { delay: "1h" });
  const { page, shoot, jobAction, faults } = await open(t, [queue]);
  await page.goto("/queue/q?status=delayed");
  await jobAction(1);
  await page.locator("input[type=datetime-local]").fill("2060-01-02T03:04");
  await shoot("reschedule");
  await page.getByRole("dialog").locator("button[type=submit]").click();
  const wanted = await page.evaluate(() => new Date("2060-01-02T03:04").getTime());
  // The board sends a delay, so the request's own time comes on top.
  await until(async () => Math.abs((await queue.getJob(id)).dueOn - wanted) < 60_000);
  assert.deepEqual(faults, []);
});

test("a schedule can be run, retimed and removed", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler("digest", { pattern: "0 8 1 1 *", tz: "Europe/Oslo" }, { name: "digest" });
  const { page, see, click, confirm, shoot, faults } = await open(t, [queue]);
  await page.goto("/");
  await click("Schedulers", "link");
  await see("0 8 1 1 *");
  await shoot("schedules");
  await confirm("Run now");
  await t.counts({ wait: 1 });
  await click("Edit schedule");
  await page.getByRole("textbox", { name: "Cron pattern" }).fill("30 9 1 1 *");
  await click("Save");
  await see("30 9 1 1 *");
  assert.equal((await queue.getJobScheduler("digest")).tz, "Europe/Oslo");
  await confirm("Remove scheduler");
  await see("No schedulers registered.");
  assert.deepEqual(faults, []);
});

test("the editor keeps a redacted value, and a job can be duplicated, but not with its mask", async (t) => {
  const queue = t.queue();
  await queue.add("a", { n: 1, apiKey: "key-12345" }, { jobId: "a" });
  const other = await queue.add("b", {}, { attempts: 3, backoff: "1m" });
  const { page, see, click, jobAction, shoot, faults } = await open(t, [queue], { redact: ["apiKey"] });
  await page.goto("/queue/q/a");
  await jobAction(1);
  await page.getByRole("dialog").getByRole("textbox").fill('{ "n": 2, "apiKey": "[redacted]" }');
  await shoot("edit");
  await click("Update");
  await until(async () => (await queue.getJob("a")).data.n === 2);
  assert.equal((await queue.getJob("a")).data.apiKey, "key-12345");
  await page.goto("/queue/q/a");
  await jobAction(0);
  await page.getByRole("dialog").getByRole("button", { name: "Duplicate" }).click();
  await see("type the real value there");
  await page.goto(`/queue/q/${other.id}`);
  await jobAction(0);
  await page.getByRole("dialog").getByRole("button", { name: "Duplicate" }).click();
  await t.counts({ wait: 3 });
  assert.deepEqual(faults, []);
});

test("HTML in a job's name, data, progress, log or error shows as text", async (t) => {
  const html = (place) => `<img class=planted src=x onerror=document.title=1><b>${place}</b>`;
  const queue = t.queue();
  await queue.add(html("name"), { text: html("data") }, { jobId: "a" });
  await t
    .worker(async (job) => {
      await job.log(html("log"));
      await job.updateProgress({ text: html("progress") });
      throw new Error(html("error"));
    })
    .runOnce();
  const { page, see, click, shoot, faults } = await open(t, [queue]);
  await page.goto("/queue/q/a");
  await see(html("name"));
  for (const [tab, place] of Object.entries({
    Data: "data",
    Progress: "progress",
    Logs: "log",
    Error: "error",
  })) {
    await click(tab, "tab");
    await see(html(place));
    assert.equal(await page.locator(".planted").count(), 0);
  }
  await shoot("html");
  assert.deepEqual(faults, []);
});

/** An order that has been charged, and waits for its approval, in a graph over three queues. */
async function orders(t) {
  const queues = ["orders", "images", "emails"].map((name) => t.queue({}, name));
  const photos = Array.from({ length: 120 }, (_, i) => `photo-${i}`);
  const node = (ref, name, queue, dependsOn, opts = {}) => ({
    ref,
    name,
    queue,
    dependsOn,
    opts: { jobId: ref, ...opts },
  });
  await queues[0].addGraph([
    {
      ...node("order-1042", "place-order", "orders", ["stock-1042"], { attempts: 3, group: { id: "acme" } }),
      data: { customer: "Acme", cents: 12_900 },
    },
    node("stock-1042", "reserve-stock", "orders", []),
    ...photos.map((ref) => node(ref, "render", "images", ["stock-1042"])),
    node("receipt-1042", "send-receipt", "emails", ["order-1042", ...photos]),
  ]);
  t.worker(
    async (job) => {
      if (job.name !== "place-order") return;
      if (job.attemptsMade === 0)
        throw Object.assign(new Error("the bank did not answer"), {
          stack: "Error: the bank did not answer\n    at charge (src/pay.ts:18:9)",
        });
      await job.step("charge", () => ({ receipt: "ch_8Kq2", cents: 12_900 }));
      await job.sleep("cool-off", 20);
      return job.waitFor("approval", { timeout: "2d" });
    },
    {},
    "orders",
  );
  await t.counts({ wait: 120 }, "images");
  await t
    .worker(
      ({ id }) => id === "photo-7" && Promise.reject(new RetryLater("1h")),
      { autorun: false },
      "images",
    )
    .runOnce({ maxJobs: 90 });
  await until(async () => (await queues[0].explain("order-1042")).reasons[0]?.kind === "message");
  return queues;
}

test("a job's page is reached from the board, leads through its graph, and sends its message", async (t) => {
  const queues = await orders(t);
  const { page, see, click, shoot, faults } = await open(t, queues);
  await page.goto("/queue/orders?status=waiting-children");
  await see("place-order");
  await shoot("board-link");
  await page.goto(await page.locator('a[href^="/moonq/job"]').first().getAttribute("href"));
  await see('It waits for the message "approval"');
  await page.setViewportSize({ width: 900, height: 1200 });
  await shoot("job-page");
  await page.locator("svg a:visible", { hasText: "30 × render" }).click();
  await page
    .getByRole("link", { name: /^photo-/ })
    .first()
    .waitFor();
  await page.locator("svg a:visible", { hasText: "delayed" }).click();
  await click("Promote");
  await see("You promoted this job.");
  await page.locator("svg a:visible", { hasText: "place-order" }).click();
  await page.getByLabel("Value of approval").fill('{"by": "Ada"}');
  await click("Send");
  await t.counts({ completed: 2 }, "orders");
  await page.locator("svg a:visible", { hasText: "send-receipt" }).click();
  await page.getByText("Cancel…").click();
  await click("Cancel it, with all that depends on it");
  await see("the job was cancelled");
  await click("Retry");
  await see("It waits for 31 jobs to complete");
  assert.deepEqual(faults, []);
});

test("both pages fit a phone, in light and dark, and search works", async (t) => {
  const queues = await orders(t);
  const [queue] = queues;
  await queue.rateLimit("2h", { group: "globex" });
  await queue.addBulk(
    Array.from({ length: 371 }, (_, page) => ({
      name: "sync",
      data: { page, url: `https://example.com/${"long".repeat(40)}` },
      opts: { group: { id: "globex" } },
    })),
  );
  await queue.cancel((await queue.add("refund", { order: 977 }, { jobId: "refund-977", delay: "1h" })).id);
  const { page, see, click, shoot, faults } = await open(t, queues);
  const backgrounds = new Set();
  for (const [colorScheme, width] of [
    ["dark", 375],
    ["light", 1000],
  ] as const) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    for (const [name, path] of Object.entries({
      job: "job?queue=orders&id=order-1042",
      queue: "queue?queue=orders",
      list: "queue?queue=orders&search=36",
    })) {
      await page.goto(`/moonq/${path}`);
      assert.equal(await page.evaluate("document.documentElement.scrollWidth"), width, name);
      backgrounds.add(await page.evaluate("getComputedStyle(document.body).backgroundColor"));
      await shoot(`${name}-${colorScheme}`, name !== "list");
    }
  }
  assert.equal(backgrounds.size, 2);
  await page.getByLabel("Words").fill("refund 977");
  await click("Search");
  await click("refund-977", "link");
  await see("the job was cancelled");
  assert.deepEqual(faults, []);
});
