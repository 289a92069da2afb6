/** Comparing takes the square of this, and a slip that lies beyond it goes unseen. */
const MAX_COMPARED = 100;

function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, i) => i);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

const comparable = (word: string): string => word.slice(0, MAX_COMPARED).toLowerCase();

/** The one of `known` that `word` may be a slip for. */
export function closest(word: string, known: readonly string[]): string | undefined {
  const typed = comparable(word);
  const gap = (option: string): number => distance(typed, comparable(option));
  return known
    .filter((option) => gap(option) <= (typed.length > 4 ? 2 : 1))
    .sort((a, b) => gap(a) - gap(b))[0];
}
