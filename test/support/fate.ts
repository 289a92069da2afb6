// Clients to which something happens at a chosen script call.
import { toDriver } from "../../src/redis/ioredis.ts";
import { intercept, scriptOf } from "../model/intercept.ts";

/**
 * A connection on which `refuses(script)` decides whether a script call reaches Redis. With `twice`, each that does
 * is sent again, as after a lost reply.
 */
export function filtered(connection, refuses, twice = () => false) {
  const [driver, cut] = [toDriver(connection, "connection"), new Error("ERR the client is gone")];
  const tapped = intercept(driver, async (link, command, args) => {
    const script = scriptOf(command, args);
    if (script && command === "evalsha" && refuses(script, args)) throw cut;
    const reply = await link.send(command, args);
    return script && twice(script, args) ? link.send(command, args) : reply;
  });
  return { ...tapped, isReply: (error) => error === cut || driver.isReply(error) };
}

/** The connection of a client that dies after so many script calls. `isDead` says whether it has tried another. */
export function dyingAfter(connection, calls) {
  let made = 0;
  return Object.assign(
    filtered(connection, () => ++made > calls),
    { isDead: () => made > calls },
  );
}

/** The connection of a client that always dies between a call and the delivery of its letters. */
export const neverDelivering = (connection) => filtered(connection, (script) => script === "collect");
