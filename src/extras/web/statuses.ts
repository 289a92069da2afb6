const STATUSES: [RegExp, number][] = [
  [/^(INVALID_\w+|UNKNOWN_OPTION|UNKNOWN_DEPENDENCY)$/, 400],
  [/^FORBIDDEN$/, 403],
  [/NOT_FOUND$/, 404],
  [/^METHOD_NOT_ALLOWED$/, 405],
  [/^(WRONG_STATE|LOCK_LOST|JOB_BUSY)$/, 409],
  [/TOO_LARGE$/, 413],
  [/^UNSUPPORTED_MEDIA_TYPE$/, 415],
  [/^QUEUE_FULL$/, 429],
  [/^(REDIS_UNAVAILABLE|REDIS_FULL|OUTCOME_UNKNOWN|NOT_DURABLE|CLOSED)$/, 503],
];

/** The HTTP status of an error's code. */
export const statusOf = (code: string): number => STATUSES.find(([codes]) => codes.test(code))?.[1] ?? 500;
