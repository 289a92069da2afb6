import type { JobSpec } from "./contender.ts";

/** A job whose data is 110 to 116 bytes of JSON, by the length of its index. */
export function plainJob(index: number): JobSpec {
  return {
    name: "email",
    data: {
      index,
      to: "ada.lovelace@example.com",
      subject: "Your order has been shipped",
      template: "order-shipped",
    },
  };
}

export function jobWith(opts: (index: number) => JobSpec["opts"]): (index: number) => JobSpec {
  return (index) => ({ ...plainJob(index), opts: opts(index) });
}

const LARGE_BODY = Array.from({ length: 100_000 }, (_, at) => seeded(at, 0, 35).toString(36)).join("");

/** A job with 100 KB of data. */
export function largeJob(index: number): JobSpec {
  return { name: "email", data: { index, body: LARGE_BODY } };
}

const DEPLOYED_BODY = LARGE_BODY.slice(0, 900);

/** A job with an id of its own and about 1 KB of data. */
export function deployedJob(index: number): JobSpec {
  const { name, data } = plainJob(index);
  return { name, data: { ...data, body: DEPLOYED_BODY }, opts: { jobId: `order-${index}` } };
}

/** An integer from `min` to `max` that looks random but depends on `index` alone, so is the same for all. */
export function seeded(index: number, min: number, max: number): number {
  let bits = Math.imul(index + 1, 0x9e3779b1);
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return min + (((bits ^ (bits >>> 16)) >>> 0) % (max - min + 1));
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}
