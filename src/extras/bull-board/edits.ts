// What comes back from the page's editors, which hold what the page was shown.
import { checkJobOptions, type JobOptions, MoonqError, type Queue } from "../../index.ts";
import { type Fields, isDeeperThan, isFields, MASK, MAX_DEPTH, type Redaction } from "../redaction/index.ts";

/** Stands in a list for the data and result of a job that there is no room for. */
export const LEFT_OUT = "[too large for this list: open the job]";

export function checkDepth(value: unknown, name: string): void {
  if (isDeeperThan(value, MAX_DEPTH))
    throw new MoonqError("INVALID_DATA", `${name} must be nested at most ${MAX_DEPTH} deep`);
}

function mentions(value: unknown, text: string): boolean {
  if (typeof value !== "object" || value === null) return typeof value === "string" && value.includes(text);
  return Object.entries(value).some(([key, item]) => key.includes(text) || mentions(item, text));
}

/** Keeps what was shown in place of a value from being stored as that value. */
export function refuseStandIns(value: unknown, name: string): void {
  if (mentions(value, LEFT_OUT))
    throw new MoonqError("INVALID_DATA", `${name} was left out of the list: do this on the job's own page`);
  if (!mentions(value, MASK)) return;
  const message = `${name} has "${MASK}" where the hidden value is not known: type the real value there`;
  throw new MoonqError("REDACTED_VALUE", message);
}

/** Access to one queue's page is no access to another queue, beyond where its failures go anyway. */
export function refuseOtherQueues(queue: Queue, options: JobOptions | undefined): void {
  checkJobOptions(options);
  const { onFailure, neededBy = "", dependsOn = [] } = options ?? {};
  const named = [neededBy, ...dependsOn].map((other) =>
    typeof other === "string" ? undefined : other.queue,
  );
  if (onFailure?.queue !== queue.defaultJobOptions.onFailure?.queue) named.push(onFailure?.queue);
  const other = named.find((name) => name !== undefined && name !== queue.name);
  if (other === undefined) return;
  throw new MoonqError(
    "INVALID_OPTION",
    `a job that is added here cannot name another queue, got ${MoonqError.show(other)}`,
  );
}

/** Numbers JSON values so that equal ones share a number. Each part is read once, however often it is compared. */
class Fingerprints {
  readonly #byContent = new Map<string, number>();
  readonly #byObject = new Map<unknown, number>();

  of(value: unknown): number {
    const known = this.#byObject.get(value);
    if (known !== undefined) return known;
    const content = this.#contentOf(value);
    const fingerprint = this.#byContent.get(content) ?? this.#byContent.size;
    this.#byContent.set(content, fingerprint);
    if (typeof value === "object") this.#byObject.set(value, fingerprint);
    return fingerprint;
  }

  #contentOf(value: unknown): string {
    if (Array.isArray(value)) return `[${value.map((item) => this.of(item))}`;
    if (!isFields(value)) return String(JSON.stringify(value));
    const keys = Object.keys(value).sort();
    return `{${keys.map((key) => `${this.of(key)}:${this.of(value[key])}`)}`;
  }
}

/** Which of the items that were shown each edited one is, or -1. A guess could give it another's password. */
function originsOf(edited: number[], shown: number[]): number[] {
  const inPlace = edited.length === shown.length;
  const changes = edited.filter((item, i) => item !== shown[i]).length;
  const onlyPlace = new Map<number, number>();
  for (const [i, item] of shown.entries()) onlyPlace.set(item, onlyPlace.has(item) ? -1 : i);
  return edited.map((item, i) =>
    inPlace && (item === shown[i] || changes === 1) ? i : (onlyPlace.get(item) ?? -1),
  );
}

/** Edited data with the real value back in each place that was left as `redaction` showed it. */
export function restore(editedData: unknown, realData: unknown, redaction: Redaction): unknown {
  const fingerprints = new Fingerprints();
  const fingerprintsOf = (items: unknown[]): number[] => items.map((item) => fingerprints.of(item));

  function restoreValue(edited: unknown, shown: unknown, real: unknown, name: string): unknown {
    if (fingerprints.of(edited) === fingerprints.of(shown)) return real;
    if (Array.isArray(edited) && Array.isArray(shown) && Array.isArray(real)) {
      return originsOf(fingerprintsOf(edited), fingerprintsOf(shown)).map((origin, i) =>
        restoreValue(edited[i], shown[origin], real[origin], `${name}[${i}]`),
      );
    }
    if (isFields(edited) && isFields(shown) && isFields(real) && !(real instanceof Map))
      return restoreFields(edited, shown, real, name);
    refuseStandIns(edited, name);
    return edited;
  }

  function restoreFields(edited: Fields, shown: Fields, real: Fields, name: string): Fields {
    const keys = Object.keys(real);
    const realKeys = new Map(redaction.keys(keys).map((shownKey, i) => [shownKey, keys[i]]));
    const entries: [string, unknown][] = [];
    for (const [key, item] of Object.entries(edited)) {
      const realKey = realKeys.get(key);
      if (realKey === undefined) refuseStandIns({ [key]: item }, `${name}.${key}`);
      const value =
        realKey === undefined ? item : restoreValue(item, shown[key], real[realKey], `${name}.${key}`);
      entries.push([realKey ?? key, value]);
    }
    return Object.fromEntries(entries);
  }

  return restoreValue(editedData, redaction.value(realData), realData, "data");
}
