import type { Address, ContenderName } from "./contender.ts";

/** One measurement, as the runner hands it to a child process. */
export interface Task {
  scenario: string;
  contender: ContenderName;
  /** Where the contender connects: Redis itself, or the delay proxy. */
  address: Address;
  redisPort: number;
  /** Multiplies every size and duration. */
  scale: number;
  /** The child ends itself after this many milliseconds. */
  deadline: number;
  /** The folder for profiles, when they are wanted. */
  profile?: string;
}

/** A child's answer: the value of each figure that it measured. */
export type Figures = Record<string, number>;

export function readTask(): Task {
  const task: Task = JSON.parse(process.argv[2] ?? "");
  setTimeout(() => {
    console.error(`not finished after ${task.deadline / 1000} s`);
    process.exit(1);
  }, task.deadline);
  return task;
}

export function answer(figures: Figures): void {
  process.stdout.write(`\n${JSON.stringify(figures)}\n`, () => process.exit(0));
}
