// Checks that docs/api.md is what the comments in the built declarations make of it, and that nothing which needs a
// comment lacks one. With --write, it renews that page.
import { readFileSync, writeFileSync } from "node:fs";
import { sections } from "./reference-entries.mjs";
import { page } from "./reference-page.mjs";

const PAGE = "docs/api.md";
/** Options whose names say it all. */
const SELF_EVIDENT = ["name", "data", "opts", "meta"];

/** Classes and functions need a comment, as do methods and options. The fields of a result need none. */
function uncommented({ name, declaration: { kind }, forms, members, isExported }) {
  const isOptions = isExported && /(Options|Query)$/.test(name);
  // An option that is a set of options is described by those.
  const needsComment = ({ signatures: [text] }) =>
    isOptions ? !/: \w+Options$/.test(text) : kind === "class" && /^(static )?\w+[<(]/.test(text);
  const missing = members
    .filter((member) => !member.comment && needsComment(member) && !SELF_EVIDENT.includes(member.name))
    .map((member) => `${name}.${member.name}`);
  const isValue = kind !== "interface" && kind !== "type";
  return isExported && isValue && !forms[0].comment ? [name, ...missing] : missing;
}

if (process.argv.includes("--write")) writeFileSync(PAGE, page);
const entries = sections.flatMap((section) => section.entries);
const problems = entries.flatMap(uncommented).map((name) => `${name} is public, and has no comment.`);
if (readFileSync(PAGE, "utf8") !== page)
  problems.push(`${PAGE} is stale: run \`npm run build && node .ci/check-reference.mjs --write\`.`);
for (const problem of problems) console.error(problem);
console.log(`Checked the reference of ${entries.length} names.`);
process.exit(problems.length > 0 ? 1 : 0);
