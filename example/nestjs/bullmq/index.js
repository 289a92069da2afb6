module.exports = require("moonq/bullmq");
