import { createRequire } from "node:module";
import type * as Api from "@opentelemetry/api";
import { MoonqError } from "../../index.ts";

/** A static import could not say what to install, and `require()` refuses a module with top-level await. */
function load(): typeof Api {
  try {
    // Bundlers follow this form. Elsewhere an ES module has no `require`.
    return require("@opentelemetry/api");
  } catch {
    try {
      return createRequire(import.meta.url)("@opentelemetry/api");
    } catch (cause) {
      const message = "moonq/otel needs @opentelemetry/api: npm install @opentelemetry/api";
      throw new MoonqError("MISSING_PEER", message, { cause });
    }
  }
}

export const api: typeof Api = load();
