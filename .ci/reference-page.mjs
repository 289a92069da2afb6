// Lays the API reference out as Markdown.
import { slugsOf } from "./links.mjs";
import { isConstructor, lookUp, sections } from "./reference-entries.mjs";

const TITLE = "API reference";
const INTRODUCTION = `This page is generated from the source's comments: to change it, edit those, and run
\`npm run build && node .ci/check-reference.mjs --write\`.

Signatures are shortened. They leave out \`readonly\`, inherited members, and type parameters that are only handed on.
\`TData\`, \`TResult\` and \`TName\` are the types of a job's data, result and name. Times that moonq gives are in
epoch milliseconds. \`await using\` closes whatever has \`[Symbol.asyncDispose]\`.`;

const headings = sections.flatMap((section) => [
  [section, section.title],
  ...section.entries.map((entry) => [entry.isAlias ? entry : entry.declaration, section.prefix + entry.name]),
]);
const slugs = slugsOf([TITLE, ...headings.map(([, heading]) => heading)]).slice(1);
/** By section or declaration. A name that two subpaths export is linked to at the first. */
const anchors = new Map(headings.map(([key], i) => [key, slugs[i]]).reverse());

const link = (text, key) => `[${text}](#${anchors.get(key)})`;
const escapeMarkdown = (text) => text.replace(/[<*~\\]/g, "\\$&");
const sourceOf = ({ path }) => path.replaceAll("\\", "/").replace(/^dist\/cjs(.*)\.d\.ts$/, "../src$1.ts");

function linkType(text, name, owner) {
  const target = lookUp(name, owner);
  if (!target || target === owner) return text;
  if (anchors.has(target)) return link(text, target);
  return ["type", "interface"].includes(target.kind) ? `[${text}](${sourceOf(target)})` : text;
}

/** A signature whose types are links, which backticks would not allow. */
function code(signature, owner, boldName) {
  const linked = escapeMarkdown(signature).replace(/"[^"]*"|(?<!\.)\b[A-Z]\w*\b(?!\??:)/g, (word) =>
    linkType(word, word, owner),
  );
  return `<code>${/^\w+$/.test(boldName ?? "") ? linked.replace(boldName, "**$&**") : linked}</code>`;
}

/** A comment on one line, but for the items of a list. */
function prose(comment, owner, indent = "") {
  return comment
    .replace(/\s*\n(?!- )\s*/g, " ")
    .replace(/`([^`]*)`|[^`]+/g, (text, quoted) =>
      quoted === undefined
        ? escapeMarkdown(text).replace(/\bdocs\/([\w-]+\.md)/g, "[$1]($1)")
        : linkType(text, quoted, owner),
    )
    .replaceAll("\n", `\n${indent}`);
}

/** An event reads as its listener is called: `failed: [job: Job]` is `failed(job: Job)`. */
const asEvent = (signature) => signature.replace(/: \[\]$/, "").replace(/: \[(.*)\]$/, "($1)");

/** An item for each member. Neighbours with the same comment, or with none, share one. */
function memberList({ name, members, declaration }) {
  const items = [];
  for (const member of members) {
    const signatures = member.signatures
      .map((signature) =>
        code(name.endsWith("EventMap") ? asEvent(signature) : signature, declaration, member.name),
      )
      .join(" or ");
    const previous = items.at(-1);
    const standsAlone = isConstructor(member);
    if (previous?.comment === member.comment && !standsAlone && !previous.standsAlone)
      previous.signatures += `, ${signatures}`;
    else items.push({ signatures, comment: member.comment, standsAlone });
  }
  return items
    .map(
      ({ signatures, comment }) => `- ${signatures}${comment && `<br>${prose(comment, declaration, "  ")}`}`,
    )
    .join("\n");
}

function entryBlocks(entry, prefix) {
  const { name, declaration, forms, isExported, isAlias } = entry;
  // A name is no link in its own entry, but it is in that of its alias.
  const owner = isAlias ? { path: declaration.path } : declaration;
  return [
    `### ${prefix}${name}`,
    ...forms.flatMap(({ signature, comment, isComputed }) => [
      signature && code(signature, owner),
      isComputed && `See [its source](${sourceOf(declaration)}).`,
      prose(comment, owner),
    ]),
    isExported ? "" : "_Not exported._",
    memberList(entry),
  ];
}

function contents() {
  const topics = sections.filter(({ prefix }) => !prefix);
  const subpaths = sections.filter(({ prefix }) => prefix);
  const leaders = (section) =>
    section.entries
      .filter(({ name }) => section.leaders.includes(name))
      .map(({ name, declaration }) => link(name, declaration));
  return [
    ...topics.map((section) => `- **${link(section.title, section)}:** ${leaders(section).join(", ")}`),
    `- **Subpaths:** ${subpaths.map((section) => link(section.title, section)).join(", ")}. ` +
      "`moonq/bullmq` has [its own page](bullmq.md).",
  ].join("\n");
}

const body = sections.flatMap(({ title, prefix, entries }) => [
  `## ${title}`,
  ...entries.flatMap((entry) => entryBlocks(entry, prefix)),
]);

export const page = `${[`# ${TITLE}`, contents(), INTRODUCTION, ...body].filter(Boolean).join("\n\n")}\n`;
