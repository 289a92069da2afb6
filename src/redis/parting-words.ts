import { connect, type NetConnectOpts } from "node:net";
import { clearTimeout, setTimeout } from "../base/clock.ts";

const PATIENCE = 200;

/**
 * The error that a server sends unasked before it hangs up, as Redis does at maxclients. A client that writes at
 * once sees only the cut, so this connects and listens.
 */
export function partingWords(address: NetConnectOpts): Promise<Error | undefined> {
  return new Promise((resolve) => {
    let said = "";
    const socket = connect(address).setEncoding("latin1");
    const timer = setTimeout(() => socket.destroy(), PATIENCE);
    socket.on("data", (text) => {
      said = `${said}${text}`.slice(0, 200);
    });
    socket.on("error", () => {});
    socket.on("close", () => {
      clearTimeout(timer);
      const [, message] = /^-([ -~]+)/.exec(said) ?? [];
      resolve(message ? new Error(message) : undefined);
    });
  });
}
