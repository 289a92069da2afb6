// Starts a server, prints its URL and never stops it. The process ends when its stdin does.
import process from "node:process";
import { startRedis } from "../../src/extras/testing/index.ts";

console.log((await startRedis({ binary: process.argv[2] })).url);
process.stdin.resume();
