// `npm run test:package [-- groups]`: installs the committed HEAD outside the checkout, as users do, and uses it.
import process from "node:process";
import { freshClone, git } from "./installers.ts";
import { loading } from "./loading.ts";
import { peers } from "./peers.ts";
import { check, redis } from "./projects.ts";
import { jest, nest, vitest } from "./test-runners.ts";
import { types } from "./types.ts";

const GROUPS = { loading, types, jest, nest, vitest, peers, git, freshClone };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS);
const unknown = names.find((name) => !Object.hasOwn(GROUPS, name));
if (unknown) throw new Error(`There is no group "${unknown}", only ${Object.keys(GROUPS).join(", ")}`);
for (const name of names)
  await GROUPS[name]().catch((error) => check(`setting up ${name}`, () => Promise.reject(error)));
await redis.stop();
