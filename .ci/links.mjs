// Links between Markdown pages, as GitHub follows them.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** An inline link or image, a link's definition, or an HTML attribute. */
const LINK = /\]\(([^\s)]+)[^)]*\)|^\[[^\]^]+\]: +(\S+)|\b(?:href|src)="([^"]+)"/gm;

const blank = (text) => text.replace(/[^\n]/g, " ");
const withoutCodeBlocks = (page) => readFileSync(page, "utf8").replace(/^ *(`{3,}).*?^ *\1/gms, blank);

/** The anchors that GitHub gives to a page's headings, in order. One that repeats gets a number. */
export function slugsOf(headings) {
  const counts = new Map();
  return headings.map((heading) => {
    const slug = heading
      .replace(/\]\([^)]*\)/g, "")
      .toLowerCase()
      .replace(/[^\p{L}\p{Nd}_ -]/gu, "")
      .replaceAll(" ", "-");
    const count = counts.get(slug) ?? 0;
    counts.set(slug, count + 1);
    return count === 0 ? slug : `${slug}-${count}`;
  });
}

const anchors = new Map();

function anchorsOf(page) {
  if (!anchors.has(page)) anchors.set(page, slugsOf(withoutCodeBlocks(page).match(/(?<=^#+ ).*\S/gm) ?? []));
  return anchors.get(page);
}

/** A message for each relative link of the page that leads to no file, or to no heading. */
export function brokenLinks(page) {
  const text = withoutCodeBlocks(page).replace(/(`+)(?:[^`\n]|\n(?!\n))+\1/g, blank);
  return [...text.matchAll(LINK)].flatMap((match) => {
    const link = match[1] ?? match[2] ?? match[3];
    if (/^[a-z]+:/.test(link)) return [];
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    const problem = (what) =>
      `${page}:${text.slice(0, match.index).split("\n").length}: ${link} leads to no ${what}`;
    if (!existsSync(target)) return problem("file");
    if (anchor && target.endsWith(".md") && !anchorsOf(target).includes(anchor)) return problem("heading");
    return [];
  });
}
