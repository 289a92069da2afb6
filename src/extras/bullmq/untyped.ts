/** Data or a result that a program has given no type. BullMQ's programs read such values freely, and must compile. */
// biome-ignore lint/suspicious/noExplicitAny: with `unknown`, `job.data.email` would not compile.
export type Untyped = any;
