/** Calls in one lane go one at a time, numbered. lua/engine/call.lua says how that makes them safe to repeat. */
export interface Lane {
  readonly name: string;
  number: number;
  /** A call of unknown outcome may still arrive, so the lane's receipt has to stay. */
  doubtful: boolean;
  /** The call that is using the lane. */
  call: Promise<unknown> | undefined;
}

/** Where one call stands. */
export interface Place {
  readonly lane: Lane;
  number: number;
  /** The call that must have run before it. */
  after: Place | undefined;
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

  /** An `ordered` call comes after the last ordered one, if that is still under way. */
  take(ordered = false): Place {
    const lane = this.#free.pop() ?? {
      name: `${this.#clientId}:${this.#count++}`,
      number: 0,
      doubtful: false,
      call: undefined,
    };
    const place = { lane, number: ++lane.number, after: ordered ? this.#lastOrdered : undefined };
    if (ordered) this.#lastOrdered = place;
    return place;
  }

  release(place: Place): void {
    place.after = undefined;
    this.#free.push(place.lane);
    if (this.#lastOrdered === place) this.#lastOrdered = undefined;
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

/** Resolves when the call before `place` has its outcome, whatever that is. It is then free to run. */
export async function awaitTurn(place: Place): Promise<void> {
  const { after } = place;
  if (after && after.lane.number === after.number) await after.lane.call?.catch(() => {});
  place.after = undefined;
}
