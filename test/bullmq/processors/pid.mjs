import process from "node:process";

export default (job) => [process.pid, job.queueQualifiedName, job.attemptsStarted];
