// Gathers what the API reference has to say of each name, and puts the names in sections.
import { entryPoints, membersOf, resolve, textOf, typeNamesIn } from "./declarations.mjs";
import { signature } from "./signatures.mjs";

/** docs/bullmq.md describes this one. */
const LEFT_OUT = "moonq/bullmq";

/** The sections of `moonq` itself: the names that lead each, and the source files whose other names follow. */
const SECTIONS = [
  ["Queues", "Queue QueueOptions QueueEventMap", /^queue\/(queue|producer)\.|^redis|codec|add-hooks/],
  ["Jobs", "JobOptions Job", /^job\/|^record\/(job-options|backoff|draft|stored-error)|^store\/record/],
  ["Workers", "Worker WorkerOptions WorkerEventMap BatchWorker BatchWorkerOptions", /^worker\/|manual/],
  ["Events", "QueueEvents QueueEventsEventMap", /queue-events/],
  ["Schedules", "RepeatOptions JobTemplate ScheduleInfo JobScheduler JobSchedulerOptions", /^schedule\//],
  ["Graphs", "GraphNode FlowNode", /^workflow\/|inputs|job-ref/],
  ["Shared limits", "Limiter LimiterOptions", /^limiter\//],
  ["Inspecting and managing", "JobQuery", /^queue\/|^store\/|settled-job/],
  ["Errors and values", "MoonqError ErrorCode UnrecoverableError RetryLater", /./],
];
/** Members that are there for the compiler alone. */
const BRAND = /^(\[opaque\]|"~types")$/;
const KINDS = ["function", "const", "class", "interface", "type"];

const points = entryPoints().filter(({ specifier }) => specifier !== LEFT_OUT);
const [root] = points;
const exported = new Set(points.flatMap(({ path, names }) => names.map((name) => resolve(path, name))));
const isExported = (declaration) => exported.has(declaration);

/** What a name in a declaration or its comment refers to. Its file need not import it by that name. */
export const lookUp = (name, { path }) => resolve(path, name) ?? resolve(root.path, name);

export const isConstructor = (member) => member.signatures[0].startsWith("new ");

/** Two overloads that differ only by a last argument are one signature, in which that is optional. */
function withOverload([first, ...others], overload) {
  const last = /(, |\()(\w+): (\w+|\{[^{}]*\}) \| undefined\)/;
  const isShorter = first.replace(last, (_, start) => (start === "(" ? "()" : ")")) === overload;
  return isShorter ? [first.replace(last, "$1$2?: $3)"), ...others] : [first, ...others, overload];
}

/** Members as `{ name, signatures, comment }`. A setter joins its getter, and a bare overload the one before it. */
function describeMembers(declaration) {
  const members = [];
  for (const { code, comment } of membersOf(declaration)) {
    const text = signature(code, declaration, isExported)
      .replace(/^get (\w+)\(\)/, "$1")
      .replace(/^constructor/, `new ${declaration.name}`);
    const [, name = ""] = /^(?:static |set |new )?([\w.[\]"~]+)/.exec(text) ?? [];
    const previous = members.at(-1);
    if (BRAND.test(name)) continue;
    if (text.startsWith("set ")) previous.comment += " It can be set.";
    else if (previous?.name === name && !comment)
      previous.signatures = withOverload(previous.signatures, text);
    else members.push({ name, signatures: [text], comment });
  }
  return members;
}

/** Bull Board calls an adapter's members and documents them, so one is named only if its comment adds to that. */
function asPeerCallsIt(member) {
  if (isConstructor(member)) return [member];
  return member.comment ? [{ ...member, signatures: [member.name] }] : [];
}

/** A class or an interface. An interface that it extends, and that cannot be imported, lends it its members. */
function describeShape(declaration) {
  const [{ code, comment }] = declaration.statements;
  const members = describeMembers(declaration);
  const opening = code.slice(0, code.search(/ \{\n(?!(?: .*\n)*\}>)/));
  const head = signature(opening, declaration, isExported).replace(/(?:,| extends) (\w+)$/, (all, name) => {
    const base = resolve(declaration.path, name);
    if (base?.kind !== "interface" || isExported(base)) return all;
    members.push(...describeMembers(base));
    return "";
  });
  // The heading and the members say as much as the head of an interface that extends nothing.
  const isBare = declaration.kind === "interface" && !head.includes(" extends ");
  const isForPeer = head.endsWith(" extends BaseAdapter");
  return {
    forms: [{ signature: isBare ? "" : head, comment }],
    members: isForPeer ? members.flatMap(asPeerCallsIt) : members,
  };
}

/**
 * A function, a constant or an alias. Only the name and the comment are given of a type that the compiler computes, or
 * whose values another page lists.
 */
function describeStatement({ code, comment }, declaration) {
  const text = signature(code, declaration, isExported);
  const isComputed = / extends .* \? |\[\w+ in /.test(text);
  const isListedElsewhere = /\bdocs\/[\w-]+\.md/.test(comment);
  if (declaration.kind === "type" && (isComputed || isListedElsewhere))
    return { signature: `${text.split(" = ")[0]} = …`, comment, isComputed };
  const inner = [...code.matchAll(/(\/\*\*.*?\*\/)\s*(?:readonly )?([\w"~]+)?/gs)].map(([, note, field]) =>
    field ? `\`${field}\`: ${textOf(note)}` : textOf(note),
  );
  return { signature: text.replace(/^function /, ""), comment: [comment, ...inner].join(" ").trim() };
}

function describe(name, declaration) {
  if (name !== declaration.name) {
    const forms = [{ signature: "", comment: `Another name for \`${declaration.name}\`.` }];
    return { name, declaration, forms, members: [], isAlias: true };
  }
  const description = ["class", "interface"].includes(declaration.kind)
    ? describeShape(declaration)
    : { forms: declaration.statements.map((each) => describeStatement(each, declaration)), members: [] };
  return { name, declaration, ...description };
}

const described = new Set();

/**
 * A type that cannot be imported, and whose members have no comments, is there for the compiler. Its own comment says
 * all that a reader needs. Without one it has no entry, and its name links to its source.
 */
function unexportedEntry(entry) {
  if (entry.members.some((member) => member.comment)) return entry;
  return entry.forms[0].comment ? { ...entry, members: [] } : undefined;
}

/** The entry of a name, and then those of the types that it uses and that cannot be imported. */
function entriesOf(name, declaration) {
  const whole = { ...describe(name, declaration), isExported: isExported(declaration) };
  const entry = whole.isExported ? whole : unexportedEntry(whole);
  if (!entry) return [];
  const code = [...entry.forms.map((form) => form.signature), ...entry.members.flatMap((m) => m.signatures)];
  described.add(declaration);
  const followers = typeNamesIn(code.join(" ")).flatMap((word) => {
    const used = resolve(declaration.path, word);
    // A constant here is a peer's class, which the peer documents.
    if (!used || used.kind === "const" || isExported(used) || described.has(used)) return [];
    return entriesOf(used.name, used);
  });
  return [entry, ...followers];
}

function rootSections() {
  const sectionOf = (name) => {
    const file = resolve(root.path, name).path.replaceAll("\\", "/").replace("dist/cjs/", "");
    const led = SECTIONS.find(([, leaders]) => leaders.split(" ").includes(name));
    return led ?? SECTIONS.find(([, , files]) => files.test(file));
  };
  return SECTIONS.map((section) => {
    const leaders = section[1].split(" ");
    const names = new Set([...leaders, ...root.names.filter((name) => sectionOf(name) === section)]);
    const entries = [...names].flatMap((name) => entriesOf(name, resolve(root.path, name)));
    return { title: section[0], prefix: "", leaders, entries };
  });
}

function subpathSection({ specifier, path, names }) {
  const rank = (name) => KINDS.indexOf(resolve(path, name).kind);
  const entries = names
    .toSorted((a, b) => rank(a) - rank(b))
    .flatMap((name) => entriesOf(name, resolve(path, name)));
  return { title: specifier, prefix: `${specifier.slice("moonq/".length)}: `, leaders: [], entries };
}

/** Each is `{ title, prefix, leaders, entries }`. An entry has a `name`, its `forms` and its `members`. */
export const sections = [...rootSections(), ...points.slice(1).map(subpathSection)];
