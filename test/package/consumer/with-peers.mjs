import { MoonqAdapter } from "moonq/bull-board";
import { traceQueue } from "moonq/otel";

console.log(typeof MoonqAdapter, typeof traceQueue);
