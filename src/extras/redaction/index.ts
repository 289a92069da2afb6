// Hides fields of users' values, for the dashboard and the pages. It is no subpath.
export { HiddenFields } from "./hidden-fields.ts";
export { partsOf, redactionOf } from "./job-redaction.ts";
export { MASK, Redaction } from "./redaction.ts";
export { type Fields, isDeeperThan, isFields, MAX_DEPTH } from "./values.ts";
