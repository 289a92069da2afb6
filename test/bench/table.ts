import { type ContenderName, LABELS } from "./contender.ts";
import type { Bounds, Result, Rival } from "./row.ts";
import { median } from "./statistics.ts";

export function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

/** The median, and half the range of the rounds as a share of it. */
function figureCell(samples: number[] | undefined): string {
  if (!samples) return "";
  if (samples.length === 0) return "failed";
  const middle = median(samples);
  const spread = Math.round((50 * (Math.max(...samples) - Math.min(...samples))) / Math.abs(middle));
  return formatNumber(middle) + (spread > 0 && Number.isFinite(spread) ? ` ±${spread}%` : "");
}

/** moonq's figure, its multiple of a rival's, or the share of it that the subpath keeps. NaN if either is missing. */
function standing({ samples }: Result, against: keyof Bounds): number {
  const own = median(samples.moonq ?? []);
  if (against === "subpath") return median(samples.subpath ?? []) / own;
  return against === "value" ? own : own / median(samples[against] ?? []);
}

function ratioCell(result: Result, rival: Rival): string {
  const ratio = standing(result, rival);
  return Number.isFinite(ratio) ? formatNumber(ratio) : "";
}

/** The bounds in words, and whether they are met. */
function boundCells(result: Result, bounds: Bounds = {}): string[] {
  const moreIsBetter = result.row.unit === "jobs/s" || result.row.unit === "%";
  const checks = (Object.entries(bounds) as [keyof Bounds, number][]).map(([against, bound]) => {
    const actual = standing(result, against);
    const suffix =
      against === "value" ? ` ${result.row.unit}` : against === "subpath" ? " kept" : `× ${LABELS[against]}`;
    return {
      text: `${moreIsBetter ? "≥" : "≤"} ${bound}${suffix}`,
      missed: moreIsBetter ? actual < bound : actual > bound,
      unknown: Number.isNaN(actual),
    };
  });
  if (checks.length === 0) return ["", ""];
  const unmissed = checks.some(({ unknown }) => unknown) ? "?" : "yes";
  return [
    checks.map(({ text }) => text).join(", "),
    checks.some(({ missed }) => missed) ? "**no**" : unmissed,
  ];
}

export function contendersIn(results: Result[]): ContenderName[] {
  return (Object.keys(LABELS) as ContenderName[]).filter((name) =>
    results.some(({ samples }) => samples[name]),
  );
}

/** The results as a Markdown table, padded so that it also reads in a terminal. */
export function table(results: Result[]): string {
  const contenders = contendersIn(results);
  const rivals = contenders.includes("moonq") ? contenders.filter((name) => name !== "moonq") : [];
  const head = [
    ...["Row", "Unit"],
    ...contenders.map((name) => LABELS[name]),
    ...rivals.map((name) => (name === "subpath" ? "Kept" : `× ${LABELS[name]}`)),
    ...["Target", "Met", "Aim", "Met"],
  ];
  const body = results.map((result) => [
    ...[result.row.title, result.row.unit],
    ...contenders.map((name) => figureCell(result.samples[name])),
    ...rivals.map((name) => ratioCell(result, name)),
    ...boundCells(result, result.row.target),
    ...boundCells(result, result.row.aim),
  ]);
  const widths = head.map((title, column) =>
    Math.max(title.length, ...body.map((cells) => cells[column]?.length ?? 0)),
  );
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`)
    .join("\n");
}
