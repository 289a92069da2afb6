/** Removes items from the front of `list` until their sizes reach `budget`, or there are `most` of them. */
export function takeUpTo<T>(list: T[], budget: number, sizeOf: (item: T) => number, most = list.length): T[] {
  let count = 0;
  for (let left = budget; left > 0 && count < most && count < list.length; count++)
    left -= sizeOf(list[count] as T);
  return list.splice(0, count);
}
