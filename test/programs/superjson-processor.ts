export { default as serializer } from "superjson";

export default (job) => ({ year: job.data.at.getUTCFullYear(), next: job.data.n + 1n });
