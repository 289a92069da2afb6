// `npm run test:servers`: the suite on each supported server, and over TLS as a user with the documented ACL.
import { SERVER_NAMES, type ServerName, serverBinary, startServer } from "../support/servers.ts";
import { send, startTls } from "../support/topologies.ts";
import { denials, limitedUser } from "./acl.ts";
import { begin, chosen, finish, versionOf } from "./report.ts";
import { runSuite } from "./suite.ts";

// `files` narrows the suite as it does `npm test`.
const { only, files } = begin({ only: "", files: "" }, 120);
const filters = files.split(" ").filter(Boolean);
const problems: string[] = [];

async function onServer(name: ServerName) {
  const server = await startServer({ binary: await serverBinary(name) });
  const label = await versionOf(server).finally(server.stop);
  return { label, ...(await runSuite(["--server", name, ...filters])) };
}

/** Queues and workers come in over TLS. The plain port is for the tests' own looks at keys, and their proxies. */
async function limited() {
  const tls = await startTls({ plainPort: true });
  try {
    const result = await runSuite(["--portable", ...filters], {
      TEST_REDIS_URL: tls.server.url,
      TEST_REDIS_CONNECTION: await limitedUser(tls.server, tls.url, "~test-*"),
      NODE_EXTRA_CA_CERTS: tls.caFile,
    });
    problems.push(...(await denials(tls.server)).map((denial) => `the ACL user was denied: ${denial}`));
    if (!(await send<string>(tls.server, "INFO", "commandstats")).includes("cmdstat_evalsha"))
      problems.push("no test used the TLS server");
    return {
      label: `${await versionOf(tls.server)}, TLS and ACL user (the tests that all runtimes share)`,
      ...result,
    };
  } finally {
    await tls.stop();
  }
}

const passes = {
  ...Object.fromEntries(SERVER_NAMES.map((name) => [name, () => onServer(name)])),
  tls: limited,
};
const rows = [["Server", "Tests passed", "Tests failed"]];
for (const [name, run] of chosen(passes, only)) {
  console.log(name);
  const { label, passed, failed } = await run();
  rows.push([label, passed, failed]);
  if (failed > 0) problems.push(label);
}
finish(rows, problems);
