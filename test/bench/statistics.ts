/** The nearest-rank percentile. */
export function percentile(values: number[], percent: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.ceil((percent / 100) * sorted.length) - 1] ?? Number.NaN;
}

export function median(values: number[]): number {
  const lower = percentile(values, 50);
  const upper = percentile(values, 50 + 50 / values.length);
  return values.length % 2 === 1 ? lower : (lower + upper) / 2;
}
