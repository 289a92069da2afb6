// Shortens the compiler's declarations to what a reader needs, on one line.
import { membersOf, resolve, withoutComments } from "./declarations.mjs";

/** The longest type alias that is written out where it is used, if it has neither an export nor a comment. */
const SHORT_ALIAS = 70;

const oneLine = (code) =>
  withoutComments(code)
    .replace(/\s+/g, " ")
    .replace(/\{ /g, "{")
    .replace(/;? \}/g, "}")
    .replace(/;(?= [\w"[]+[\w"\]: ]*\??[:(])/g, ",")
    .replace(/\breadonly /g, "")
    .replace(/;? ?$/, "")
    .trim();

/** The items between the bracket at `start` and its partner, and the index after that. */
function listAt(code, start) {
  const items = [];
  let [depth, from] = [0, start + 1];
  for (const { 0: token, index } of code.slice(start).matchAll(/"[^"]*"|=>|[<>()[\]{},]/g)) {
    if ("<([{".includes(token)) depth++;
    if (">)]}".includes(token)) depth--;
    if (depth > 1 || (depth === 1 && token !== ",")) continue;
    items.push(code.slice(from, start + index).trim());
    from = start + index + 1;
    if (depth === 0) return { items, end: from };
  }
  throw new Error(`unbalanced brackets in: ${code}`);
}

/** The type parameters that follow the name at the start of `code`, and the code on either side of them. */
function splitParameters(code) {
  const [before] = /^(?:\w+ )?\w+(?=<)/.exec(code) ?? [];
  if (before === undefined) return { before: code, parameters: [], after: "" };
  const { items, end } = listAt(code, before.length);
  const parameters = items.map((item) => {
    const [, name, unit] = /^(?:const )?(\w+)(?: extends (Duration|Time)\b)?/.exec(item);
    return { name, unit };
  });
  return { before, parameters, after: code.slice(end) };
}

const codeOf = (declaration) => oneLine(declaration.statements[0].code);
const parametersOf = (declaration) => splitParameters(codeOf(declaration)).parameters;
const definitionOf = (declaration) => codeOf(declaration).replace(/^.*?[=:] /, "");

/** Drops type arguments that only hand on what the reader has already: `Job<TData, TResult, TName>` is `Job`. */
function dropPassedArguments(code, path) {
  const match = /\b([A-Z]\w*)</.exec(code);
  if (!match) return code;
  const { 1: name, index } = match;
  const { items, end } = listAt(code, index + name.length);
  const target = resolve(path, name);
  const parameters = target ? parametersOf(target) : [];
  const isPassed = (item, i) => parameters[i]?.unit || parameters[i]?.name === item || /^[A-Z]$/.test(item);
  const list = items.map((item) => dropPassedArguments(item, path)).join(", ");
  let type = `${name}<${list}>`;
  if (target && items.every(isPassed)) type = name;
  // It only steers inference.
  if (name === "NotInferred") type = list;
  return code.slice(0, index) + type + dropPassedArguments(code.slice(end), path);
}

/** Writes out what is not worth a look elsewhere: lists of keys, one field of a private type, and short aliases. */
function inlinePrivateTypes(code, path, isExported) {
  const privateType = (name) => {
    const declaration = resolve(path, name);
    return declaration && !isExported(declaration) ? declaration : undefined;
  };
  return code
    .replace(/\(typeof (\w+)\)\[number\]/g, (all, name) =>
      privateType(name) ? definitionOf(privateType(name)).slice(1, -1).replaceAll(", ", " | ") : all,
    )
    .replace(/\b([A-Z]\w*)\["(\w+)"\]/g, (all, name, field) => {
      const members = privateType(name) ? membersOf(privateType(name)) : [];
      const member = members.find((each) => each.code.startsWith(`${field}:`));
      return member ? oneLine(member.code).slice(`${field}: `.length) : all;
    })
    .replace(/(?<!^type |")\b[A-Z]\w*\b(?![<[]|\??:)/g, (name) => {
      const alias = privateType(name);
      if (alias?.kind !== "type" || alias.statements[0].comment || parametersOf(alias).length > 0)
        return name;
      return definitionOf(alias).length <= SHORT_ALIAS ? definitionOf(alias) : name;
    });
}

/**
 * The signature of `owner`, or of one of its members, for people. Type parameters lose their bounds and defaults, and
 * go altogether if nothing that is left refers to them, or if they only stand for a duration or a time.
 */
export function signature(code, owner, isExported) {
  const { before, parameters, after } = splitParameters(oneLine(code));
  const shorten = (text) => {
    let short = inlinePrivateTypes(text.replace(/\b[a-z]\w*\.(?=[A-Z])/g, ""), owner.path, isExported);
    short = dropPassedArguments(short, owner.path);
    for (const { name, unit } of parametersOf(owner))
      if (unit) short = short.replace(new RegExp(`\\b${name}\\b`, "g"), unit);
    return short;
  };
  if (parameters.length === 0) return shorten(before);
  const rest = shorten(after);
  const isType = /^(class|interface|type) /.test(before);
  const kept = parameters.filter(
    ({ name, unit }) => !unit && (isType || new RegExp(`\\b${name}\\b`).test(rest)),
  );
  return before + (kept.length > 0 ? `<${kept.map(({ name }) => name).join(", ")}>` : "") + rest;
}
