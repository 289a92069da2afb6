// Which finished jobs are kept.

/** The rule that a job finishes under: { count, age, pinned }, and whether it is its `own` or a worker's. */
export function ruleOf(opts, state, workerKeep) {
  const own = { completed: opts.removeOnComplete, failed: opts.removeOnFail }[state];
  const keep = own ?? workerKeep;
  const { count, age } = typeof keep === "object" ? keep : { count: keep === true ? 0 : keep };
  if (keep === false) return { pinned: own === false };
  return { count, age, own: own !== undefined, pinned: own?.age !== undefined && count === undefined };
}

export const keepsNone = ({ count, age }) => count === 0 || age === 0;

const hasLapsed = (model, job) =>
  (job.state === "completed" || job.state === "failed") && job.finishedAt + job.rule.age <= model.now;

const counted = (model, state) => model.finished(state).filter((job) => !job.rule.pinned && !job.spared);

/** The oldest jobs, as many as are beyond the rule's count or its age. */
function excess(model, state, { count = Infinity, age }) {
  return counted(model, state).filter(
    (job, i, all) => all.length - i > count || job.finishedAt + age <= model.now,
  );
}

/** Whether a trim by `rule` removes a job that finished under `other`, though that has an age. */
function governs(rule, other) {
  if (!rule.own && !other.own) return true;
  return rule.own && other.own && rule.count === other.count && rule.age === other.age;
}

/**
 * The jobs with an age that are beyond what their own count, or a worker's rule that governs them, allows.
 * Another rule's trim, or one that finds them spared already, may remove them or not.
 */
function dispensable(model, state, rules) {
  return model.finished(state).filter((job, i, all) => {
    const isBeyond = ({ count, age }) => all.length - i > count || job.finishedAt + age <= model.now;
    const governing = rules.filter((rule) => governs(rule, job.rule));
    return job.rule.age !== undefined && [job.rule, ...governing].some(isBeyond);
  });
}

/** Applies the rules of the jobs that one call has finished. */
export function trim(model, state, rules) {
  const trimming = rules.filter(({ count, age }) => count !== undefined || age !== undefined);
  if (trimming.length === 0) return;
  const optional = dispensable(model, state, trimming);
  for (const rule of trimming) {
    for (const job of excess(model, state, rule)) {
      // Where two rules reach a job at once, either may be the first.
      const isSpared = (each) => !governs(each, job.rule) && (each === rule || model.seen(job));
      if (job.rule.age !== undefined && trimming.some(isSpared)) job.spared = true;
      else model.erase(job);
    }
  }
  for (const job of optional) if (!job.removed && !model.seen(job)) model.erase(job);
}

/**
 * A trim is a chore, so it may also count the jobs that a cascade has failed meanwhile, in the cascade's own
 * order. Returns whether that removed a job.
 */
export function trimLate(model) {
  const count = Math.min(...model.failureRules.map((rule) => rule.count ?? Infinity));
  const gone = counted(model, "failed").find((job, i, all) => {
    const isReached = all.length - i > count || (all.length > count && job.finishedIn === model.step);
    return isReached && job.rule.age === undefined && !model.seen(job);
  });
  if (gone) model.erase(gone);
  return gone !== undefined;
}

/** A job past its age may go at any time, and `must` at an exchange. Returns whether one went. */
export function removeLapsed(model, must) {
  const gone = [...model.jobs.values()].filter((job) => hasLapsed(model, job) && (must || !model.seen(job)));
  for (const job of gone) model.erase(job);
  return gone.length > 0;
}
