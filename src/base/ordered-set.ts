/**
 * A set, in order of arrival, for members that come and go by the thousand each second. A Set's discarded
 * tables stay linked to one another and to past members, which then outlive young-generation collections:
 * in a busy worker that made each collection over twice as long.
 */
export class OrderedSet<T extends { index: number }> {
  #places: (T | undefined)[] = [];
  #size = 0;

  get size(): number {
    return this.#size;
  }

  add(member: T): void {
    if (this.#places.length > 2 * this.#size + 16) {
      const members = this.list();
      for (const [index, each] of members.entries()) each.index = index;
      this.#places = members;
    }
    member.index = this.#places.push(member) - 1;
    this.#size++;
  }

  has(member: T): boolean {
    return this.#places[member.index] === member;
  }

  delete(member: T): boolean {
    if (!this.has(member)) return false;
    this.#places[member.index] = undefined;
    this.#size--;
    return true;
  }

  list(): T[] {
    return this.#places.filter((member) => member !== undefined);
  }
}
