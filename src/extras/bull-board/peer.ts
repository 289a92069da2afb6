import { createRequire } from "node:module";
import type * as Base from "@bull-board/api/dist/queueAdapters/base.js";
import { MoonqError } from "../../index.ts";

/** A static import could not say what to install, and `require()` refuses a module with top-level await. */
function load(): typeof Base {
  try {
    // Bundlers follow this form. Elsewhere an ES module has no `require`.
    return require("@bull-board/api/dist/queueAdapters/base.js");
  } catch {
    try {
      return createRequire(import.meta.url)("@bull-board/api/dist/queueAdapters/base.js");
    } catch (cause) {
      const message = "moonq/bull-board needs @bull-board/api 9: npm install @bull-board/api@9";
      throw new MoonqError("MISSING_PEER", message, { cause });
    }
  }
}

export const BaseAdapter: typeof Base.BaseAdapter = load().BaseAdapter;
