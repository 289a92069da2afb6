import { identityOf } from "./identity.ts";
import type { Driver } from "./link.ts";
import { type LinkUser, type Role, SharedLink } from "./shared-link.ts";

/** The links to one server. They all come from one driver, so that each knows what the others have learnt. */
interface Pool {
  driver: Driver;
  byRole: Map<string, SharedLink>;
}

/** Only those that are in use. */
const pools = new Map<string, Pool>();

/** Makes `user` one of those who share the link of a role, until it leaves. */
export function joinLink(driver: Driver, role: Role, user: LinkUser): SharedLink {
  const identity = identityOf(driver);
  const pool = pools.get(identity) ?? { driver, byRole: new Map<string, SharedLink>() };
  const forget = (): void => {
    pool.byRole.delete(role.name);
    if (pool.byRole.size === 0) pools.delete(identity);
  };
  const shared = pool.byRole.get(role.name) ?? new SharedLink(pool.driver, role, forget);
  pools.set(identity, pool);
  pool.byRole.set(role.name, shared);
  shared.join(user);
  return shared;
}

export const ROLES = {
  /** The calls of producers and readers. */
  calls: { name: "calls", borrows: true, checks: true },
  /** Workers' calls, which are not to wait behind the user's own commands. */
  work: { name: "work", checks: true },
  /** Small calls that must not wait behind any queue's work. */
  upkeep: { name: "upkeep" },
  /** Limiters' calls, whose answers are worth less with each millisecond. */
  limits: { name: "limits", checks: true },
} satisfies Record<string, Role>;
