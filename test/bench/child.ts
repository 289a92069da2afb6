// The process that takes one measurement of one contender.
import { loadContender } from "./contender.ts";
import { SCENARIOS } from "./scenarios.ts";
import { Stage } from "./stage.ts";
import { answer, readTask } from "./task.ts";

const task = readTask();
const measure = SCENARIOS.find(({ name }) => name === task.scenario)?.measure;
if (!measure) throw new Error(`${task.scenario} has no workload`);
answer(await measure(new Stage(task, await loadContender(task.contender))));
