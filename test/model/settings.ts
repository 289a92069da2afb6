import process from "node:process";

/**
 * fast-check's parameters for a property that CI runs `runs` times, always on the same cases. To hunt for
 * faults, set PROPERTY_SEED to another integer and PROPERTY_SCALE to a factor for the number of runs:
 *
 *   PROPERTY_SEED=7 PROPERTY_SCALE=50 npm test -- --runtime node --timeout 1500 model properties
 */
export function settings(runs) {
  const { PROPERTY_SEED = "1", PROPERTY_SCALE = "1" } = process.env;
  if (!/^-?\d+$/.test(PROPERTY_SEED) || !(Number(PROPERTY_SCALE) > 0)) {
    throw new Error("PROPERTY_SEED must be an integer, and PROPERTY_SCALE a positive number");
  }
  return {
    seed: Number(PROPERTY_SEED),
    numRuns: Math.ceil(runs * Number(PROPERTY_SCALE)),
    includeErrorInReport: true,
  };
}
