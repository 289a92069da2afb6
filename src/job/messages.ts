import { LEFT_OUT } from "../store/size-allowance.ts";
import type { Context } from "./context.ts";

export interface JobMessage {
  name: string;
  value: unknown;
  /** In epoch milliseconds. */
  sentAt: number;
  /** Set if `maxBytes` has left out its value. */
  truncated?: true;
}

export async function readMessages(
  { port, codec }: Context,
  id: string,
  maxBytes?: number,
): Promise<JobMessage[]> {
  const messages = (await port.notes(id, "message:", maxBytes)).map(([name, note]): JobMessage => {
    const [sentAt, text] = [Number.parseInt(note, 10), note.slice(note.indexOf(" ") + 1)];
    return text === LEFT_OUT
      ? { name, value: undefined, sentAt, truncated: true }
      : { name, value: codec.decode(text), sentAt };
  });
  return messages.sort((a, b) => a.sentAt - b.sentAt);
}
