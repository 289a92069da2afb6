import { performance } from "../base/clock.ts";
import type { Link } from "./link.ts";

/** In bytes a millisecond. A link that uploads this fast is not taken for silent. */
const SLOWEST_UPLOAD = 250;

/** A link and its requests. Once replaced, it stays open for as long as one of them may yet be answered. */
export class CountedLink {
  readonly link: Link;
  /** By `performance.now()`. */
  readonly openedAt = performance.now();
  heardAt = this.openedAt;
  #received: number | undefined;
  #requests = 0;
  #bytes = 0;
  #replaced = false;

  constructor(link: Link) {
    this.link = link;
    this.#received = link.received?.();
  }

  get idle(): boolean {
    return this.#requests === 0;
  }

  /** How long its requests may take to reach Redis. */
  get uploadTime(): number {
    return this.#bytes / SLOWEST_UPLOAD;
  }

  addRequest(bytes: number): void {
    this.#requests++;
    this.#bytes += bytes;
  }

  removeRequest(bytes: number): void {
    this.#bytes -= bytes;
    if (--this.#requests === 0 && this.#replaced) this.link.close();
  }

  heard(now: number): void {
    this.heardAt = now;
    this.#received = this.link.received?.();
  }

  /** A part of a large reply is a sign of life too. */
  listen(now: number): void {
    if (this.link.received?.() !== this.#received) this.heard(now);
  }

  replace(): void {
    this.#replaced = true;
    if (this.idle || !this.link.ready) this.link.close();
  }
}
