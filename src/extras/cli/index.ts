#!/usr/bin/env node
import process from "node:process";
import { main } from "./main.ts";

const code = await main(process.argv.slice(2), process);
// A module that `work` loaded may hold the process open, so it ends by force, once its output is out.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))),
);
process.exit(code);
