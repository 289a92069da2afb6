import * as check from "../base/check.ts";
import { idSource } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Codec } from "./codec.ts";
import { isMergeable, takeResultSlots } from "./inputs.ts";
import { type JobOptions, jobOptions, type StoredOptions } from "./job-options.ts";

/** A job to add. */
export interface JobInput<TData = unknown, TName extends string = string> {
  name: TName;
  data: TData;
  opts?: JobOptions;
}

/** A job that has been checked and encoded, and not yet stored. */
export interface Draft {
  id: string;
  name: string;
  options: StoredOptions;
  /** The encoded data. */
  data: string;
  /** Set when a caller is to wait for the outcome. */
  ticket?: string;
}

const INPUT_KEYS = ["name", "data", "opts"];

/** Says which job of many an error is about. */
export function blame(error: unknown, job: string): unknown {
  if (!(error instanceof MoonqError)) return error;
  return new MoonqError(error.code, `${job}: ${error.message}`, { cause: error.cause });
}

/** Turns what users pass into drafts. */
export class Drafter {
  readonly codec: Codec;
  readonly defaults: StoredOptions;
  readonly #nextId = idSource();

  constructor(codec: Codec, defaults: StoredOptions = {}) {
    this.codec = codec;
    this.defaults = defaults;
  }

  options(opts: unknown): StoredOptions {
    return opts === undefined ? this.defaults : jobOptions(opts, this.defaults);
  }

  draft(name: unknown, data: unknown, options: StoredOptions): Draft {
    if (options.inherit && data !== undefined && data !== null && !isMergeable(data)) {
      throw MoonqError.invalid("the data of a job with inherit", "an object", data, "INVALID_DATA");
    }
    const id = options.jobId ?? this.#nextId();
    if (options.dependsOn) {
      const { rest, slots } = takeResultSlots(data);
      if (slots.length > 0) {
        const dependsOn = [...new Set([...options.dependsOn, ...slots.map((slot) => slot.id)])];
        options = { ...options, dependsOn, results: slots };
        data = rest;
      }
    }
    return { id, name: check.text(name, "the job's name"), options, data: this.codec.encode(data, "data") };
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
        drafts.push(this.draft(input.name, input.data, options));
      }
    } catch (error) {
      throw inputs.length > 1 ? blame(error, `jobs[${drafts.length}]`) : error;
    }
    return drafts;
  }
}
