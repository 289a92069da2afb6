// Prints the URL of every script that `import "moonq"` loads, of either module kind.
import { Session } from "node:inspector";

const session = new Session();
const urls = [];
session.connect();
session.on("Debugger.scriptParsed", ({ params }) => urls.push(params.url));
session.post("Debugger.enable");
await import("moonq");
session.disconnect();
console.log(urls.join("\n"));
