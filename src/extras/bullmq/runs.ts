// The jobs that handlers in this process are running, so that a call from anywhere can reach the run.
import type { Job as NativeJob } from "../../index.ts";

export interface Run {
  readonly native: NativeJob;
  /** Among its worker's runs. */
  place: number;
  /** Whether it has been taken out of the active state, once a call that tries to has ended. */
  moved?: Promise<boolean>;
  /** Whether it has been given children since it started. */
  hasNewChildren?: boolean;
}

/** One worker's runs. They are in an array, as a Map that keeps changing holds on to its old values for long. */
export class Runs {
  static readonly #ofWorkers = new Set<Runs>();
  readonly #qualifiedName: string;
  readonly #runs: Run[] = [];

  constructor(qualifiedName: string) {
    this.#qualifiedName = qualifiedName;
  }

  /** Of any worker. */
  static of(qualifiedName: string, id: string): Run[] {
    const ofQueue = [...Runs.#ofWorkers].filter((runs) => runs.#qualifiedName === qualifiedName);
    return ofQueue.flatMap((runs) => runs.#runs.filter(({ native }) => native.id === id));
  }

  get ids(): string[] {
    return this.#runs.map(({ native }) => native.id);
  }

  open(): void {
    Runs.#ofWorkers.add(this);
  }

  close(): void {
    Runs.#ofWorkers.delete(this);
  }

  add(run: Run): void {
    run.place = this.#runs.push(run) - 1;
  }

  delete({ place }: Run): void {
    const last = this.#runs.pop() as Run;
    if (place === this.#runs.length) return;
    this.#runs[place] = last;
    last.place = place;
  }
}
