// Reads the declarations that the build leaves in dist/cjs/. TypeScript 7 has no compiler API, so this goes by the
// layout that tsc prints: a statement starts in the first column, and a member in the fifth.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const COMMENT = String.raw`/\*\*(?:(?!\*/).)*\*/\n`;
const KEYWORD = "(?:export|import|declare|interface|type) ";
const STATEMENT = new RegExp(`^(${COMMENT})?(${KEYWORD}.*?)(?=^(?:${COMMENT})*(?:${KEYWORD}|(?!.)))`, "gms");
const MEMBER = new RegExp(
  String.raw`^(?: {4}(${COMMENT}))? {4}([^ /][^\n]*\n(?: {4}[ })\]][^\n]*\n)*)`,
  "gms",
);
const files = new Map();

export const withoutComments = (code) => code.replace(new RegExp(`^ *${COMMENT}`, "gms"), "");

/** The text of a doc comment, or "" for none. */
export const textOf = (comment = "") =>
  comment
    .replace(/^\/\*\*|\*\/\s*$/g, "")
    .replace(/^ *\* ?/gm, "")
    .trim();

/** A declaration file's own declarations, the names that it takes from other files, and those that it exports. */
function parse(path) {
  if (files.has(path)) return files.get(path);
  const file = { declared: new Map(), borrowed: new Map(), exported: [] };
  for (const [, comment, statement] of readFileSync(path, "utf8").matchAll(STATEMENT)) {
    const [, keyword, names, from] =
      /^(import|export)(?: type)? \{(.*?)\}(?: from "(.*?)")?/s.exec(statement) ?? [];
    const source = from?.startsWith(".")
      ? join(dirname(path), from.replace(/\.[jt]s$/, ".d.ts"))
      : from
        ? undefined
        : path;
    for (const [, original, alias = original] of names?.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g) ?? []) {
      if (source && (source !== path || alias !== original)) file.borrowed.set(alias, [source, original]);
      if (keyword === "export") file.exported.push(alias);
    }
    const [, isExport, kind, name] =
      /^(export )?(?:declare )?(class|function|const|interface|type) (\w+)/.exec(statement) ?? [];
    if (!name) continue;
    if (!file.declared.has(name)) file.declared.set(name, { name, kind, path, statements: [] });
    const code = statement.replace(/^(export )?(declare )?/, "");
    file.declared.get(name).statements.push({ comment: textOf(comment), code });
    if (isExport) file.exported.push(name);
  }
  files.set(path, file);
  return file;
}

/**
 * What `name` means in a file, if moonq declares it: `{ name, kind, path, statements }`. Only a function with
 * overloads has several statements, each `{ comment, code }`.
 */
export function resolve(path, name) {
  const { declared, borrowed } = parse(path);
  return borrowed.has(name) ? resolve(...borrowed.get(name)) : declared.get(name);
}

/** The members of a class or an interface, each `{ comment, code }`. */
export function membersOf({ kind, statements: [{ code }] }) {
  if (kind !== "class" && kind !== "interface") return [];
  return [...code.slice(code.search(/^\S.*\{$(?!\n(?: .*\n)*\}>)/m)).matchAll(MEMBER)]
    .map(([, comment, member]) => ({ comment: textOf(comment), code: member }))
    .filter((member) => !/^(#private|private )/.test(member.code));
}

/** The words of some code that may name a type: not those of members and parameters, nor the contents of strings. */
export const typeNamesIn = (code) => code.replace(/"[^"]*"/g, "").match(/\b[A-Z]\w*\b(?!\??:)/g) ?? [];

/** What can be imported: each `{ specifier, path, names }`. */
export function entryPoints() {
  return Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)
    .filter(([, target]) => target.types)
    .map(([subpath, target]) => {
      const path = join(target.types.require);
      return {
        specifier: `moonq${subpath.slice(1)}`,
        path,
        names: [...new Set(parse(path).exported)].sort(),
      };
    });
}
