import { IMPORTED_FIELDS, type JobEntry, UNSETTLED_WORD } from "./export-entry.ts";

type Note = [name: string, text: string | null];

/** What a job's inward edges say: how many have not completed, by their word, and why one has stopped it. */
function readEdges(edges: Note[]): { counts: Record<string, number>; cause?: string } {
  const counts: Record<string, number> = {};
  let cause: string | undefined;
  for (const [name, text] of edges) {
    const [word] = UNSETTLED_WORD.exec(text ?? "") ?? [];
    if (word) counts[word] = (counts[word] ?? 0) + 1;
    if (word && /^(failed|cancelled|removed|fatal)$/.test(word))
      cause = `dependency "${name.replace(/^edge:in(:|@\w*:[^:]*:)/, "")}" ${word === "failed" || word === "fatal" ? "failed" : `was ${word}`}`;
  }
  return { counts, cause };
}

/**
 * The status with which an exported job comes back. An export reads a job's notes after its status, and the
 * job may have moved between the two, so all that tells of notes is taken from the notes.
 */
export function importedStatus({ state, status, notes = [] }: JobEntry): Record<string, unknown> {
  const named = (prefix: string): Note[] => notes.filter(([name]) => name.startsWith(prefix));
  const has = (prefix: string): true | undefined =>
    notes.some(([name]) => name.startsWith(prefix)) || undefined;
  const inward = [...named("edge:in:"), ...named("edge:in@")];
  const { counts, cause } = readEdges(inward);
  const finished = state === "completed" || state === "failed" || state === "cancelled";
  const logs = named("log:").map(([name]) => Number(name.slice("log:".length)));
  const [firstLog = 1, lastLog] = [logs[0], logs.at(-1)];
  // In Lua, 0 and false are not the same as absent.
  const taken = IMPORTED_FIELDS.map((field) => [field, status[field] === false ? undefined : status[field]]);
  return {
    ...Object.fromEntries(taken),
    priority: status.priority || undefined,
    finishedAt: finished ? status.finishedAt : undefined,
    notes: has(""),
    progress: has("progress"),
    updated: has("data"),
    steps: has("step:"),
    history: has("attempts") && (status.history ?? 1),
    logs: Number.isSafeInteger(lastLog) ? lastLog : undefined,
    cleared: firstLog > 1 ? firstLog - 1 : undefined,
    follows: state === "blocked" ? status.follows : undefined,
    dependents: has("edge:out") || status.outward !== undefined || undefined,
    remote: named("edge:in@").length || undefined,
    awaits: state === "blocked" || state === "delayed" ? status.awaits : undefined,
    edges: inward.length > 0 ? counts : undefined,
    cause: status.cause ?? cause,
    root: status.root ?? cause,
  };
}
