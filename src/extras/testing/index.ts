export { assertEnqueued, type JobMatch } from "./assert-enqueued.ts";
export { type DrainOptions, drainQueue } from "./drain-queue.ts";
export { type RedisServer, type StartRedisOptions, startRedis } from "./start-redis.ts";
