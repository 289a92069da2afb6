// What the tests of moonq/notify share.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { inspect } from "node:util";
import { createNotifyWorker, dispatchCampaign, getCampaign } from "../../src/extras/notify/index.ts";
import { collect, until } from "./harness.ts";

export function notifyWorker(t, channels, options = {}) {
  const worker = createNotifyWorker(t.name, { ...t.options, channels, ...options });
  t.defer(() => worker.close(true));
  return worker;
}

/** Waits until every message of a campaign has its outcome. */
export function finished(queue, id = "c") {
  return until(async () => {
    const campaign = await getCampaign(queue, id);
    return campaign.sent + campaign.failed + campaign.cancelled === campaign.enqueued && campaign;
  });
}

/**
 * Sends `[recipient, message]` pairs through a channel, one at a time with three attempts each, and checks
 * that no secret reached Redis, an error or the log.
 */
export async function deliver(t, channel, pairs, secrets = []) {
  const queue = t.queue();
  await dispatchCampaign(queue, {
    id: "c",
    channel: "it",
    page: pairs,
    recipient: ([recipient]) => recipient,
    message: ([, message]) => message,
    jobOptions: { attempts: 3, backoff: 1, removeOnComplete: false },
  });
  const seen = [];
  const log = (...line) => seen.push(line);
  const worker = notifyWorker(t, { it: channel }, { concurrency: 1, logger: { warn: log, error: log } });
  const failures = collect(worker, "failed");
  const campaign = await finished(queue);
  await worker.close();
  for await (const entry of queue.export()) seen.push(entry);
  const all = inspect([seen, failures], {
    depth: null,
    maxArrayLength: null,
    maxStringLength: null,
    showHidden: true,
  });
  for (const secret of secrets) assert.ok(!all.includes(secret), `${secret} has leaked`);
  return campaign;
}

/** A loopback HTTP server. `answer(request, response)` gives `[status, body, headers]`, or answers by itself. */
export async function httpServer(t, answer) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const chunks = [];
    for await (const chunk of incoming) chunks.push(chunk);
    const request = {
      url: incoming.url,
      headers: incoming.headers,
      body: Buffer.concat(chunks),
      at: Date.now(),
    };
    requests.push(request);
    const [status, body = "", headers = {}] = answer(request, response) ?? [];
    if (!status) return;
    const isText = typeof body === "string";
    response.writeHead(status, { "content-type": isText ? "text/html" : "application/json", ...headers });
    response.end(isText ? body : JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.defer(() => {
    server.closeAllConnections();
    server.close();
  });
  return { port: server.address().port, requests };
}

/** Counts how often each key has been seen, this time included. */
export function counter() {
  const counts = {};
  const count = (key) => {
    counts[key] = (counts[key] ?? 0) + 1;
    return counts[key];
  };
  return Object.assign(count, { counts });
}
