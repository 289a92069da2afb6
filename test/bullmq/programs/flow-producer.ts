import { outcome, type Program, REFUSED } from "../program.ts";
import { byName, family, HOUR, node, plain, reach, states, succeed, verdict } from "../shortcuts.ts";

/** A tree's names, with the children sorted. */
const shape = ({ job, children }) =>
  children
    ? { [job.name]: children.toSorted((a, b) => a.job.name.localeCompare(b.job.name)).map(shape) }
    : job.name;

const threeLevels = () =>
  node("q", "root", {}, [node("q", "middle", {}, [node("q", "leaf")]), node("q", "side")]);

export const programs: Program[] = [
  {
    title: "a flow is given back as a tree of jobs, and only its leaves wait to run",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const tree = await stage.flows().add(threeLevels());
      return [
        shape(tree),
        tree.job instanceof stage.lib.Job,
        await states(stage.queue(), "root", "middle", "leaf", "side"),
      ];
    },
  },
  {
    title: "a flow's jobs get ids of their own, by which they are found",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      const { job, children } = await stage.flows().add({
        name: "root",
        queueName: "q",
        data: { n: 1 },
        children: [{ name: "leaf", queueName: "kids" }],
      });
      const [root, leaf] = [await queue.getJob(job.id), await kids.getJob(children[0].job.id)];
      return [
        root.name,
        root.data,
        leaf.name,
        leaf.data,
        leaf.parent.id === job.id,
        children[0].job.queueName,
      ];
    },
  },
  {
    title: "a flow runs from its leaves to its root, siblings in order",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const queue = stage.queue();
      await stage.flows().add(
        node("q", "root", {}, [
          node(
            "q",
            "middle",
            {},
            ["a", "b", "c"].map((id) => node("q", id)),
          ),
        ]),
      );
      const order = [];
      stage.worker(async (job) => order.push(job.id));
      await reach(queue, "root", "completed");
      return order;
    },
  },
  {
    title: "values pass up a flow over three queues",
    covers: ["FlowProducer.add", "Job.getChildrenValues"],
    async run(stage) {
      const sum = async (job) =>
        Object.values<number>(await job.getChildrenValues()).reduce((a, b) => a + b, 1);
      for (const name of ["q", "middles", "leaves"]) stage.worker(sum, {}, name);
      const middle = (id) => node("middles", id, {}, [node("leaves", `${id}-a`), node("leaves", `${id}-b`)]);
      await stage.flows().add(node("q", "root", {}, [middle("x"), middle("y")]));
      return (await reach(stage.queue(), "root", "completed")).returnvalue;
    },
  },
  {
    title: "a flow with no children is an ordinary job",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const flows = stage.flows();
      const trees = [await flows.add(node("q", "a")), await flows.add(node("q", "b", {}, []))];
      return [trees.map(shape), await states(stage.queue(), "a", "b")];
    },
  },
  {
    title: "adding a flow again with the same ids adds nothing",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const { queue, kids, flows } = await family(stage, { a: {} });
      await flows.add(node("q", "parent", {}, [node("kids", "a")]));
      const counts = [await queue.getWaitingChildrenCount(), await kids.getWaitingCount()];
      stage.worker(succeed, {}, "kids");
      await reach(queue, "parent", "waiting");
      return counts;
    },
  },
  {
    title: "a flow with a bad job in it adds none",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const big = { ...node("q", "big", { sizeLimit: 5 }), data: { text: "far too long" } };
      const result = await verdict(() => stage.flows().add(node("q", "root", {}, [node("q", "a"), big])));
      return [result, await states(stage.queue(), "root", "a", "big")];
    },
  },
  {
    title: "a job with children cannot be deduplicated",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const flows = stage.flows();
      await flows.waitUntilReady();
      return verdict(() => flows.add(node("q", "root", { deduplication: { id: "d" } }, [node("q", "a")])));
    },
  },
  {
    title: "queuesOptions gives each queue's jobs their defaults, which their own options override",
    covers: ["FlowProducer.add", "FlowOpts.queuesOptions"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      await stage
        .flows()
        .add(node("q", "root", {}, [node("kids", "a"), node("kids", "b", { attempts: 7 })]), {
          queuesOptions: {
            q: { defaultJobOptions: { attempts: 2 } },
            kids: { defaultJobOptions: { attempts: 3 } },
          },
        });
      return [await queue.getJob("root"), await kids.getJob("a"), await kids.getJob("b")].map(
        (job) => job.opts.attempts,
      );
    },
  },
  {
    title: "a node of a flow may have a prefix of its own",
    covers: ["FlowJob.prefix"],
    async run(stage) {
      const prefix = `${stage.prefix}-other`;
      await stage.flows().add(node("q", "root", {}, [{ ...node("kids", "a"), prefix }]));
      stage.worker(succeed, { prefix }, "kids");
      return plain(stage, await (await reach(stage.queue(), "root", "waiting")).getChildrenValues());
    },
    differs: { bullmq: { "prefix-other:kids:a": "a done" }, moonq: REFUSED },
  },
  {
    title: "addBulk() adds several flows, and gives their trees in order",
    covers: ["FlowProducer.addBulk"],
    async run(stage) {
      const flows = stage.flows();
      const trees = await flows.addBulk([node("q", "x", {}, [node("q", "a")]), node("q", "y")]);
      return [trees.map(shape), await states(stage.queue(), "x", "a", "y"), await flows.addBulk([])];
    },
  },
  {
    title: "getFlow() gives the tree under any job, and nothing for a missing one",
    covers: ["FlowProducer.getFlow"],
    async run(stage) {
      const flows = stage.flows();
      await flows.add(threeLevels());
      const get = (id) => flows.getFlow({ id, queueName: "q", prefix: stage.prefix });
      return [
        shape(await get("root")),
        shape(await get("middle")),
        shape(await get("leaf")),
        await get("missing"),
      ];
    },
  },
  {
    title: "getFlow() stops at the depth given",
    covers: ["FlowProducer.getFlow"],
    async run(stage) {
      const flows = stage.flows();
      await flows.add(threeLevels());
      return Promise.all(
        [1, 2, 3].map(async (depth) => shape(await flows.getFlow({ id: "root", queueName: "q", depth }))),
      );
    },
  },
  {
    title: "getFlow() with maxChildren gives at least that many children",
    covers: ["FlowProducer.getFlow"],
    async run(stage) {
      const { flows } = await family(stage, { a: {}, b: {}, c: {}, d: {} });
      const count = async (maxChildren) =>
        (await flows.getFlow({ id: "parent", queueName: "q", maxChildren })).children.length;
      // BullMQ passes it to Redis as a hint, which a small set ignores.
      return [(await count(2)) >= 2, await count(10)];
    },
  },
  {
    title: "getFlow() includes the children that have finished",
    covers: ["FlowProducer.getFlow"],
    async run(stage) {
      const { flows, kids } = await family(stage, {
        a: {},
        bad: { ignoreDependencyOnFailure: true },
        late: { delay: HOUR },
      });
      stage.worker(byName, {}, "kids");
      await reach(kids, "bad", "failed");
      const { children } = await flows.getFlow({ id: "parent", queueName: "q" });
      return (await Promise.all(children.map(async ({ job }) => [job.id, await job.getState()]))).sort();
    },
  },
  {
    title: "a closed flow producer adds nothing",
    covers: ["FlowProducer.close", "FlowProducer.closing", "FlowProducer.waitUntilReady"],
    async run(stage) {
      const flows = stage.flows();
      const before = [await flows.waitUntilReady(), flows.closing];
      await flows.close();
      await outcome(() => flows.add(node("q", "a")));
      return [before, flows.closing instanceof Promise, await states(stage.queue(), "a")];
    },
  },
  {
    title: "a disconnected flow producer adds nothing",
    covers: ["FlowProducer.disconnect"],
    async run(stage) {
      const flows = stage.flows();
      await flows.waitUntilReady();
      await flows.disconnect();
      await outcome(() => flows.add(node("q", "a")));
      return states(stage.queue(), "a");
    },
  },
  {
    title: "a flow producer keeps its options, and is an event emitter",
    covers: [
      "FlowProducer.opts",
      "FlowProducer.on",
      "FlowProducer.once",
      "FlowProducer.off",
      "FlowProducer.emit",
    ],
    async run(stage) {
      const flows = stage.flows();
      await flows.waitUntilReady();
      const heard = [];
      const listener = (n) => heard.push(["on", n]);
      flows.on("own", listener).once("own", (n) => heard.push(["once", n]));
      const emitted = [flows.emit("own", 1), flows.emit("own", 2), flows.off("own", listener).emit("own", 3)];
      return [stage.plain(flows.opts.prefix), heard, emitted];
    },
  },
];
