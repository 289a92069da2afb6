export default (job) => job.runChildren("all", [{ name: "child", data: job.data, queue: "far" }]);
