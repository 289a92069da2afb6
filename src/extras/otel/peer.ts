import { createRequire } from "node:module";
import type * as Api from "@opentelemetry/api";
import { loadPeer } from "../peers/index.ts";

function requireBundled(): typeof Api | undefined {
  try {
    return require("@opentelemetry/api");
  } catch {
    return undefined;
  }
}

export const api: typeof Api = loadPeer("@opentelemetry/api", "moonq/otel", [
  requireBundled,
  () => createRequire(import.meta.url)("@opentelemetry/api"),
]);
