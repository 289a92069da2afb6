import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { gunzipSync } from "node:zlib";
import { checkJobOptions, Queue } from "moonq";

assert.throws(() => checkJobOptions({ delay: `pass: '${"\\".repeat(99)}` }), { code: "INVALID_DURATION" });

const options = { connection: process.env.REDIS_URL, prefix: crypto.randomUUID() };
const env = { ...process.env, NODE_OPTIONS: "--max-old-space-size=256" };
const moonq = (line) =>
  spawnSync(
    "node_modules/.bin/moonq",
    [...line.split(" "), "--url", options.connection, "--prefix", options.prefix],
    { env, encoding: "utf8" },
  );
const [queue, copy] = ["q", "copy"].map((name) => new Queue(name, options));
const dataOf = async (each) => (await each.getJobs()).jobs.map((job) => job.data);

writeFileSync("people.csv", '\ufeffname;zip\r\n"Lovelace; Ada";01234\r\n');
assert.equal(moonq("add q mail --file people.csv").stderr, "");
const people = [{ name: "Lovelace; Ada", zip: "01234" }];
writeFileSync("large.jsonl", `"${"x".repeat(30e6)}"\n`);
assert.match(moonq("add q mail --file large.jsonl").stderr, /line 1/);
assert.deepEqual(await dataOf(queue), people);

assert.equal(moonq("export q --file q.jsonl.gz").status, 0);
writeFileSync("damaged.jsonl", gunzipSync(readFileSync("q.jsonl.gz")).toString().replace("01234", "01235"));
assert.match(moonq("import copy --file damaged.jsonl").stderr, /line 2: .* does not match its checksum/);
assert.deepEqual(await dataOf(copy), []);
assert.equal(moonq("import copy --file q.jsonl.gz").status, 0);
assert.deepEqual(await dataOf(copy), people);

for (const each of [queue, copy]) await each.obliterate().then(() => each.close());
