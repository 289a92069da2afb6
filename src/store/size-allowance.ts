/** Stands for a value that there was no room for. No stored value has a line break. */
export const LEFT_OUT = "\n";

/** Leaving out less than this would save nothing. */
const SMALL = 256;

/** Lets a read keep values up to a total size, so that it can drop the others page by page. */
export class SizeAllowance {
  left: number;

  constructor(bytes = Number.POSITIVE_INFINITY) {
    this.left = bytes;
  }

  admit(value: string): string {
    if (value.length > Math.max(this.left, SMALL)) return LEFT_OUT;
    this.left = Math.max(this.left - value.length, 0);
    return value;
  }

  /** The same for a note that is a word, a space and a value. A step's list of children is no value. */
  admitNote(note: string): string {
    if (this.left === Number.POSITIVE_INFINITY || note.startsWith("runChildren ")) return note;
    // A mere slice would keep the whole note in memory.
    return this.admit(note) === note
      ? note
      : structuredClone(note.slice(0, note.indexOf(" ") + 1)) + LEFT_OUT;
  }
}
