/** Calls in one lane go one at a time, numbered. lua/engine/call.lua says how that makes them safe to repeat. */
export interface Lane {
  readonly name: string;
  number: number;
  /** A sending that got no answer may still arrive, so the lane's receipt has to stay. */
  doubtful: boolean;
  /** The call that is using the lane. */
  call: Promise<unknown> | undefined;
}

/** Where one call stands. */
export interface Place {
  readonly lane: Lane;
  number: number;
  /** The ordered calls that are under way form a chain. `after` must have run before this one, and `next` follows it. */
  after: Place | undefined;
  next: Place | undefined;
  /** Its sendings that Redis has not answered. */
  readonly unanswered: { count: number };
}

/** One client's lanes: as many as it has had calls under way at once. */
export class Lanes {
  readonly #clientId: string;
  #count = 0;
  #free: Lane[] = [];
  #lastOrdered: Place | undefined;

  constructor(clientId: string) {
    this.#clientId = clientId;
  }

  /** An `ordered` call comes after all the ordered ones that are still under way. */
  take(ordered = false): Place {
    const lane = this.#free.pop() ?? {
      name: `${this.#clientId}:${this.#count++}`,
      number: 0,
      doubtful: false,
      call: undefined,
    };
    const after = ordered ? this.#lastOrdered : undefined;
    const place: Place = { lane, number: ++lane.number, after, next: undefined, unanswered: { count: 0 } };
    if (after) after.next = place;
    if (ordered) this.#lastOrdered = place;
    return place;
  }

  /** A call can end before an earlier one, which may wait for replicas, say. The chain then closes over it. */
  release(place: Place): void {
    const { after, next } = place;
    if (after) after.next = next;
    if (next) next.after = after;
    if (this.#lastOrdered === place) this.#lastOrdered = after;
    place.lane.doubtful ||= place.unanswered.count > 0;
    this.#free.push(place.lane);
  }

  /** The names of the lanes whose receipts can go. Their numbers would then mean nothing, so they are given up. */
  retire(): string[] {
    const retired = this.#free.filter((lane) => !lane.doubtful);
    this.#free = this.#free.filter((lane) => lane.doubtful);
    return retired.map((lane) => lane.name);
  }
}

/** A call's request as JSON, with its place and when it is sent. Lanes' names need no escaping, and Lua
 * is slow to parse a number that it will only write out again. */
export function envelope({ lane, number, after }: Place, sentAt: number, request: object): string {
  const body = JSON.stringify(request);
  const previous = after ? `,"after":{"lane":"${after.lane.name}","number":${after.number}}` : "";
  const rest = body === "{}" ? "}" : `,${body.slice(1)}`;
  return `{"lane":"${lane.name}","number":"${number}","sentAt":"${sentAt}"${previous}${rest}`;
}

/** Resolves when the calls before `place` have their outcomes, whatever those are. It is then free to run. */
export async function awaitTurn(place: Place): Promise<void> {
  while (place.after) await place.after.lane.call?.catch(() => {});
}
