/**
 * A set, in order of arrival, for members that come and go by the thousand each second. A Set's discarded
 * tables stay linked to one another and to past members, which then outlive young-generation collections:
 * in a busy worker that made each collection over twice as long.
 */
export class Roster<T extends { seat: number }> {
  #seats: (T | undefined)[] = [];
  #size = 0;

  get size(): number {
    return this.#size;
  }

  add(member: T): void {
    if (this.#seats.length > 2 * this.#size + 16) {
      const members = this.list();
      for (const [seat, each] of members.entries()) each.seat = seat;
      this.#seats = members;
    }
    member.seat = this.#seats.push(member) - 1;
    this.#size++;
  }

  has(member: T): boolean {
    return this.#seats[member.seat] === member;
  }

  delete(member: T): boolean {
    if (!this.has(member)) return false;
    this.#seats[member.seat] = undefined;
    this.#size--;
    return true;
  }

  list(): T[] {
    return this.#seats.filter((member) => member !== undefined);
  }
}
