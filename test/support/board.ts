// Serves a queue in a real Bull Board.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createBullBoard } from "@bull-board/api";
import { ExpressAdapter } from "@bull-board/express";
import { FastifyAdapter } from "@bull-board/fastify";
import { HonoAdapter } from "@bull-board/hono";
import { serve } from "@hono/node-server";
import { serveStatic } from "@hono/node-server/serve-static";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { MoonqAdapter } from "../../src/extras/bull-board/index.ts";

async function listening(server) {
  if (!server.listening) await once(server, "listening");
  return server;
}

export const FRAMEWORKS = {
  Express(register) {
    const adapter = register(new ExpressAdapter());
    return listening(express().use("/board", adapter.getRouter()).listen(0, "127.0.0.1"));
  },
  async Fastify(register) {
    const app = fastify().register(register(new FastifyAdapter()).registerPlugin(), { prefix: "/board" });
    await app.listen({ port: 0, host: "127.0.0.1" });
    return app.server;
  },
  Hono(register) {
    const app = new Hono().route("/board", register(new HonoAdapter(serveStatic)).registerPlugin());
    return listening(serve({ fetch: app.fetch, port: 0, hostname: "127.0.0.1" }));
  },
};

/** A real board that checks each of its responses against Bull Board's own schemas. */
export async function board(t, queue, options = {}, framework = "Express") {
  const server = await FRAMEWORKS[framework]((serverAdapter) => {
    serverAdapter.setBasePath("/board");
    const queues = [new MoonqAdapter(queue, options)];
    createBullBoard({ queues, serverAdapter, options: { validateResponses: true } });
    return serverAdapter;
  });
  t.defer(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}/board`;
  async function call(method, path, body, status) {
    const sent = body && { body: JSON.stringify(body), headers: { "content-type": "application/json" } };
    const response = await fetch(`${url}/api/${path}`, { method, ...sent });
    const text = await response.text();
    assert.ok(status ? response.status === status : response.ok, `${path}: ${response.status} ${text}`);
    return text && JSON.parse(text);
  }
  const on = (method) => (path, body?, status?) =>
    call(method, `queues/${options.prefix ?? ""}q/${path}`, body, status);
  return {
    url,
    get: on("GET"),
    put: on("PUT"),
    post: on("POST"),
    patch: on("PATCH"),
    schedules: async () => (await call("GET", "job-schedulers")).schedulers,
    view: async (status = "latest", page = 1) =>
      (await call("GET", `queues?activeQueue=${options.prefix ?? ""}q&status=${status}&page=${page}`))
        .queues[0],
  };
}

/** Adds a job and takes it, which needs the queue to have none waiting. */
export async function running(queue, name, data = {}, opts = {}) {
  await queue.add(name, data, opts);
  return queue.claim();
}

export async function failed(queue, name, data = {}, opts = {}, message = "boom") {
  const job = await running(queue, name, data, opts);
  await queue.fail(job.id, job.token, new Error(message));
  return job;
}
