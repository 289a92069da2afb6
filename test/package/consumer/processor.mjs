export default async function double(job) {
  await job.updateProgress(50);
  return job.data * 2;
}
