const PAGE = 200;

/** As `Promise.all` over `items`, a page at a time. */
export async function inPages<T, R>(items: T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (let from = 0; from < items.length; from += PAGE)
    results.push(...(await Promise.all(items.slice(from, from + PAGE).map(work))));
  return results;
}
