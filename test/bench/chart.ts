import { type ContenderName, LABELS } from "./contender.ts";
import type { Result } from "./row.ts";
import { median } from "./statistics.ts";
import { contendersIn, formatNumber } from "./table.ts";

const MARGIN = 24;
const PANEL = { width: 400, height: 96 };
const BAR = { left: 72, longest: 250, height: 14, step: 18 };
const HEADER = 80;
const COLUMNS = 2;

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}

function bar(name: ContenderName, value: number, largest: number, y: number): string {
  const width = Math.round((value / largest) * BAR.longest);
  const fill = name === "moonq" || name === "subpath" ? "#4457d6" : "#b4bac6";
  return [
    text(0, y + 11, LABELS[name]),
    `<rect x="${BAR.left}" y="${y}" width="${width}" height="${BAR.height}" rx="2" fill="${fill}"/>`,
    text(BAR.left + width + 6, y + 11, formatNumber(value)),
  ].join("");
}

function panel(result: Result, position: number): string {
  const figures = contendersIn([result])
    .map((name) => ({ name, value: median(result.samples[name] ?? []) }))
    .filter(({ value }) => Number.isFinite(value));
  const largest = Math.max(...figures.map(({ value }) => value));
  const x = MARGIN + (position % COLUMNS) * PANEL.width;
  const y = HEADER + Math.floor(position / COLUMNS) * PANEL.height;
  return [
    `<g transform="translate(${x} ${y})">`,
    text(0, 12, result.row.title, 'font-size="13" font-weight="600"'),
    ...figures.map(({ name, value }, line) => bar(name, value, largest, 22 + line * BAR.step)),
    "</g>",
  ].join("\n");
}

/** An SVG with a panel of bars for each result, all of which are in jobs a second. */
export function chart(results: Result[], footnotes: string[]): string {
  const width = 2 * MARGIN + COLUMNS * PANEL.width;
  const bottom = HEADER + Math.ceil(results.length / COLUMNS) * PANEL.height;
  const height = bottom + footnotes.length * 16 + MARGIN;
  const quiet = 'fill="#5c6470"';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`,
    ' role="img" font-family="system-ui, sans-serif" font-size="12" fill="#1f2430">',
    "<title>Jobs a second, by library and workload</title>",
    '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
    text(MARGIN, 38, "Jobs a second", 'font-size="18" font-weight="600"'),
    text(MARGIN, 58, "Longer is better. Each panel has its own scale, which starts at zero.", quiet),
    ...results.map(panel),
    ...footnotes.map((note, line) => text(MARGIN, bottom + 12 + line * 16, note, `font-size="11" ${quiet}`)),
    "</svg>\n",
  ].join("\n");
}
