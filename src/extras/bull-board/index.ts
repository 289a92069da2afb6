export { MoonqAdapter, type MoonqAdapterOptions } from "./adapter.ts";
