import { createRequire } from "node:module";
import type * as Base from "@bull-board/api/dist/queueAdapters/base.js";
import type { QueueType } from "@bull-board/api/typings/app";
import { loadPeer, requireAtRunTime } from "../peers/index.ts";

/** The file moved in the course of version 6. */
function requireBundled(): typeof Base | undefined {
  try {
    return require("@bull-board/api/dist/queueAdapters/base.js");
  } catch {
    try {
      return require("@bull-board/api/dist/src/queueAdapters/base.js");
    } catch {
      return undefined;
    }
  }
}

export const BaseAdapter: typeof Base.BaseAdapter = loadPeer<typeof Base>(
  "@bull-board/api",
  "moonq/bull-board",
  [
    requireBundled,
    () => {
      try {
        return createRequire(import.meta.url)("@bull-board/api/dist/queueAdapters/base.js");
      } catch {
        return requireAtRunTime()("@bull-board/api/dist/src/queueAdapters/base.js");
      }
    },
  ],
).BaseAdapter;

/** From 8.6 on. Earlier versions take every queue to be BullMQ's or Bull's, on Redis. */
const SUPPORTS_OTHER_STORES = "getDatastoreStats" in BaseAdapter.prototype;

/**
 * Bull Board offers limits, schedule editing and graphs only for the type "bullmq". But earlier versions draw a
 * graph by loading BullMQ and reading its keys, so there only the page, which gets JSON, is told that type.
 */
export const QUEUE_TYPE = (SUPPORTS_OTHER_STORES ? "bullmq" : { toJSON: () => "bullmq" }) as QueueType;
