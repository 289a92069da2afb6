module.exports = async (job) => job.data.n * 2;
