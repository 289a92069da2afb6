import * as check from "../base/check.ts";
import { idSource } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Codec } from "./codec.ts";
import { isMergeable, slotFor, takeResultSlots } from "./inputs.ts";
import { type JobOptions, jobOptions, type StoredOptions, withFailureDefaults } from "./job-options.ts";
import { distinct, finderOf, isRemote, queueName, relative } from "./job-ref.ts";

export interface JobInput<TData = unknown, TName extends string = string> {
  name: TName;
  data: TData;
  opts?: JobOptions;
  /** The queue to add it to, on the same connection and prefix. Default: the one that adds it. */
  queue?: string;
}

/** A job that has been checked and encoded, and not yet stored. */
export interface Draft {
  queue: string;
  id: string;
  name: string;
  options: StoredOptions;
  /** The encoded data. */
  data: string;
  /** Whether `isWrapped(data)`. To ask that of every job would make V8 copy each text that it has in pieces. */
  wrapped?: boolean;
  /** Set when a caller is to wait for the outcome. */
  ticket?: string;
}

/** A draft for a queue that goes without saying. */
export type LocalDraft = Omit<Draft, "queue">;

const INPUT_KEYS = ["name", "data", "opts", "queue"];

/** Says which job of many an error is about. */
export function blame(error: unknown, job: string): unknown {
  if (!(error instanceof MoonqError)) return error;
  return new MoonqError(error.code, `${job}: ${error.message}`, { cause: error.cause });
}

/** Turns what users pass into drafts. */
export class Drafter {
  readonly queue: string;
  readonly codec: Codec;
  readonly defaults: StoredOptions;
  readonly #nextId = idSource();

  constructor(queue: string, codec: Codec, defaults: StoredOptions = {}) {
    this.queue = queue;
    this.codec = codec;
    this.defaults = withFailureDefaults(defaults, defaults);
  }

  options(opts: unknown): StoredOptions {
    return opts === undefined
      ? this.defaults
      : withFailureDefaults(jobOptions(opts, this.defaults), this.defaults);
  }

  draft(name: unknown, data: unknown, options: StoredOptions, givenQueue?: unknown): Draft {
    const queue = givenQueue === undefined ? this.queue : queueName(givenQueue, "the job's queue");
    if (options.inherit && data !== undefined && data !== null && !isMergeable(data)) {
      throw MoonqError.invalid("the data of a job with inherit", "an object", data, "INVALID_DATA");
    }
    const id = options.jobId ?? this.#nextId();
    if (options.dependsOn?.some(isRemote))
      options = { ...options, dependsOn: distinct(options.dependsOn.map((each) => relative(each, queue))) };
    if (options.dependsOn) {
      const { rest, slots } = takeResultSlots(data);
      if (slots.length > 0) {
        const find = finderOf(options.dependsOn);
        const sources = slots.map((slot) => find(slot.id) ?? slot.id);
        const results = slots.map((slot, i) => slotFor(slot, sources[i] ?? slot.id));
        options = { ...options, dependsOn: distinct([...options.dependsOn, ...sources]), results };
        data = rest;
      }
    }
    return {
      queue,
      id,
      name: check.text(name, "the job's name"),
      options,
      data: this.codec.encode(data, "data"),
    };
  }

  draftAll(inputs: readonly JobInput[]): Draft[] {
    if (!Array.isArray(inputs)) throw MoonqError.invalid("jobs", "an array of { name, data, opts }", inputs);
    const drafts: Draft[] = [];
    let opts: unknown;
    let options = this.defaults;
    try {
      for (const input of inputs) {
        check.checkOptionNames(input, INPUT_KEYS, "the job");
        // A bulk often shares one options object, which needs checking once.
        if (input.opts !== opts) options = this.options(input.opts);
        opts = input.opts;
        drafts.push(this.draft(input.name, input.data, options, input.queue));
      }
    } catch (error) {
      throw inputs.length > 1 ? blame(error, `jobs[${drafts.length}]`) : error;
    }
    return drafts;
  }
}
