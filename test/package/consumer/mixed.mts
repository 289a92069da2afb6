// Compiled, never run.
import type { Queue } from "moonq";
import { made } from "./mixed-maker.cjs";

export const queue: Queue = made;
