/** In sorting order, so that ids from one source sort as they were made. */
const DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const BASE = DIGITS.length;

/** Twelve random letters and digits: 71 bits. */
export function randomId(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(12)), (random) => DIGITS[random % BASE]).join("");
}

/**
 * Makes job ids: a random stem and a two-digit count. A client that knows the id before Redis does can
 * wire a graph or wait for a result with no round trip; 14 characters is the most that Redis keeps in 16 bytes.
 */
export function idSource(): () => string {
  let stem = "";
  let count = BASE * BASE;
  return () => {
    if (count === BASE * BASE) {
      stem = randomId();
      count = 0;
    }
    const id = stem + DIGITS[Math.floor(count / BASE)] + DIGITS[count % BASE];
    count++;
    return id;
  };
}
