export default async (job) => {
  if (job.name === "declined") await job.step("charge", () => Promise.reject(new Error("declined")));
  return job.runChildren("all", [{ name: "child", data: job.data, queue: "far" }]);
};
