// What the HTTP API, the pages and the dashboard share. It is no subpath.
export { parseJson, readBody, readBytes } from "./body.ts";
export {
  byName,
  checkAuthorize,
  checkBasePath,
  isCrossSite,
  jobPath,
  reporter,
  shownError,
} from "./handlers.ts";
export { statusOf } from "./statuses.ts";
