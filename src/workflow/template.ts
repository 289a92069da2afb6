import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { blame } from "../record/draft.ts";
import { resultOf, valueAt } from "../record/inputs.ts";
import { type GraphNode, MAX_GRAPH_JOBS } from "./graph.ts";
import { inOrder } from "./order.ts";
import { compile, type Fill } from "./placeholders.ts";

/**
 * A node of a graph template. Strings in its `name`, `data`, `opts` and `queue`, but not keys, may hold
 * placeholders:
 * - `{{item.a.b}}`, `{{item.list[0]}}`: a part of the item. With a final `?` it may be missing: the field is
 *   left out, or the text is empty.
 * - `{{photo.url}}`: a part of the element named `photo`, in its node and those that follow it.
 * - `{{index.item}}`, `{{index.photo}}`: their positions, from 0.
 * - `{{results.resize.file}}`: `resultOf` that node, which it then follows; for a gathered node, an array. Only
 *   as a whole value in `data`.
 * - `\{{text}}`: `{{text}}` itself.
 */
export interface TemplateNode {
  /** Letters, digits, "_" and "-". */
  ref: string;
  name: string;
  data?: unknown;
  opts?: object;
  queue?: string;
  /** Refs that it follows: it is left out where one of them is, and repeated where one of them is. */
  dependsOn?: readonly string[];
  /** Refs that it waits for without following them: for all their jobs, be they many or none. */
  gathers?: readonly string[];
  /** Paths that must all be set for it to exist. Missing, null, false and "" are not set. */
  when?: string | readonly string[];
  /** The path of an array: the node is repeated for each element. A missing array counts as empty. */
  forEach?: string;
  /** What placeholders call the element of `forEach`. Default "element". */
  as?: string;
}

interface Rule {
  ref: string;
  follows: string[];
  gathers: Set<string>;
  when: string[];
  loop: { name: string; path: string } | undefined;
  /** Those of its placeholders. */
  paths: string[];
  fill: Fill;
  /** The names of the loops that it is repeated by, outermost first. */
  loops: string[];
}

/** One repeat of a node: for "item" and for each of its loops, the element and its index. */
interface Copy {
  elements: Record<string, unknown>;
  index: Record<string, number>;
}

const RESERVED = ["item", "index", "results", "__proto__"];

const refuse = (message: string): MoonqError => new MoonqError("INVALID_GRAPH", message);

function word(value: unknown, name: string): string {
  if (typeof value === "string" && /^[\p{L}\p{N}_-]+$/u.test(value)) return value;
  throw MoonqError.invalid(name, 'letters, digits, "_" and "-"', value, "INVALID_GRAPH");
}

const texts = check.list(check.text);
const nodeFields = check.fields<Omit<TemplateNode, "when"> & { when?: string[] }>(
  {
    ref: word,
    name: check.text,
    data: (value) => value,
    opts: check.object,
    queue: check.text,
    dependsOn: texts,
    gathers: texts,
    when: (value, name) => (Array.isArray(value) ? texts(value, name) : [check.text(value, name)]),
    forEach: check.text,
    as: word,
  },
  ["ref", "name"],
);

function blaming<T>(culprit: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw blame(error, culprit);
  }
}

function toRule(node: unknown): Rule {
  const {
    ref,
    name,
    data,
    opts,
    queue,
    dependsOn = [],
    gathers = [],
    when = [],
    forEach,
    as,
  } = nodeFields(node, "a template node");
  if (as !== undefined && (forEach === undefined || RESERVED.includes(as)))
    throw refuse(`as needs a forEach, and cannot be one of ${RESERVED.join(", ")}`);
  const gathered = new Set(gathers);
  if (dependsOn.some((other) => gathered.has(other))) throw refuse("it both follows and gathers a node");
  const paths: string[] = [];
  const refs: string[] = [];
  const fillData = compile(data, { paths, refs });
  const fillRest = compile({ name, opts, queue }, { paths });
  return {
    ref,
    follows: [...new Set([...dependsOn, ...refs.filter((other) => !gathered.has(other))])],
    gathers: gathered,
    when,
    loop: forEach === undefined ? undefined : { name: as ?? "element", path: forEach },
    paths,
    fill: (scope) => ({ ...(fillRest(scope) as object), data: fillData(scope) }),
    loops: [],
  };
}

/** Works out a rule's loops from those that it follows, and checks that its paths start at one. */
function bindLoops(rule: Rule, earlier: Map<string, Rule>, loopPaths: Map<string, string>): void {
  const checkStart = (path: string): void => {
    const [first, second] = path.split(/[.[\]]+/);
    const known = ["item", ...rule.loops];
    if (!known.includes((first === "index" ? second : first) ?? ""))
      throw refuse(
        `the path ${MoonqError.show(path)} must start with one of ${[...known, ...known.map((name) => `index.${name}`)].join(", ")}`,
      );
  };
  rule.loops = [...new Set(rule.follows.flatMap((ref) => earlier.get(ref)?.loops ?? []))];
  if (rule.loop) {
    const { name, path } = rule.loop;
    checkStart(path);
    if ((loopPaths.get(name) ?? path) !== path)
      throw refuse(`"${name}" is the element of another array: give this one a name with as`);
    loopPaths.set(name, path);
    if (rule.loops.includes(name)) rule.loop = undefined;
    else rule.loops.push(name);
  }
  for (const path of [...rule.when, ...rule.paths]) checkStart(path);
}

/** Checks a template, and gives its rules, each after those that it waits for. */
function readTemplate(template: readonly TemplateNode[]): Rule[] {
  if (!Array.isArray(template))
    throw MoonqError.invalid("a template", "an array of nodes", template, "INVALID_GRAPH");
  const rules = new Map<string, Rule>();
  for (const [i, node] of template.entries()) {
    const rule = blaming(`template[${i}]`, () => toRule(node));
    if (rules.has(rule.ref)) throw refuse(`the ref "${rule.ref}" is used twice`);
    rules.set(rule.ref, rule);
  }
  const ordered = inOrder([...rules.values()], (rule) => [...rule.follows, ...rule.gathers]);
  const loopPaths = new Map<string, string>();
  for (const rule of ordered) blaming(`the node "${rule.ref}"`, () => bindLoops(rule, rules, loopPaths));
  return ordered;
}

const valuesOf = ({ elements, index }: Copy): object => ({ ...elements, index });
const placeOf = ({ index }: Copy, loops: string[]): string => loops.map((name) => `:${index[name]}`).join("");
const refOf = (rule: Rule, copy: Copy): string =>
  `${copy.index.item}:${rule.ref}${placeOf(copy, rule.loops)}`;
const isSet = (value: unknown): boolean =>
  value !== undefined && value !== null && value !== false && value !== "";

function checkCount(count: number): void {
  if (count > MAX_GRAPH_JOBS)
    throw refuse(`a graph may have at most ${MAX_GRAPH_JOBS} jobs, and the template gives more`);
}

/** Looks up those of `copies` that agree with a copy of another node in the loops that both have. */
function matcher(copies: Copy[], shared: string[]): (copy: Copy) => Copy[] {
  const byPlace = new Map<string, Copy[]>();
  for (const copy of copies) {
    const place = placeOf(copy, shared);
    if (!byPlace.get(place)?.push(copy)) byPlace.set(place, [copy]);
  }
  return (copy) => byPlace.get(placeOf(copy, shared)) ?? [];
}

/** Each copy combined with each of its partners. */
function multiply(copies: Copy[], partners: (copy: Copy) => Copy[]): Copy[] {
  const product: Copy[] = [];
  for (const copy of copies) {
    for (const { elements, index } of partners(copy))
      checkCount(
        product.push({ elements: { ...copy.elements, ...elements }, index: { ...copy.index, ...index } }),
      );
  }
  return product;
}

/** The expansion of a template for one item. */
class Expansion {
  readonly #made = new Map<string, { rule: Rule; copies: Copy[] }>();
  readonly #root: Copy;

  constructor(item: unknown, index: number) {
    this.#root = { elements: { item }, index: { item: index } };
  }

  nodes(rule: Rule): GraphNode[] {
    const copies = this.#copies(rule);
    this.#made.set(rule.ref, { rule, copies });
    const finders = new Map(
      [...rule.follows, ...rule.gathers].map((ref) => {
        const other = this.#of(ref);
        const match = matcher(
          other.copies,
          other.rule.loops.filter((name) => rule.loops.includes(name)),
        );
        return [ref, (copy: Copy): string[] => match(copy).map((found) => refOf(other.rule, found))];
      }),
    );
    return copies.map((copy) => {
      const result = (ref: string, path: string): unknown => {
        const markers = finders
          .get(ref)?.(copy)
          .map((found) => resultOf(found, path));
        return rule.gathers.has(ref) ? markers : markers?.[0];
      };
      const filled = rule.fill({ values: valuesOf(copy), result }) as Omit<GraphNode, "ref">;
      return {
        ref: refOf(rule, copy),
        ...filled,
        dependsOn: [...finders.values()].flatMap((find) => find(copy)),
      };
    });
  }

  #of(ref: string): { rule: Rule; copies: Copy[] } {
    return this.#made.get(ref) as { rule: Rule; copies: Copy[] };
  }

  #copies({ follows, loop, when }: Rule): Copy[] {
    let copies = [this.#root];
    const bound: string[] = [];
    for (const other of follows.map((ref) => this.#of(ref))) {
      copies = multiply(
        copies,
        matcher(
          other.copies,
          other.rule.loops.filter((name) => bound.includes(name)),
        ),
      );
      bound.push(...other.rule.loops);
    }
    if (loop) {
      copies = multiply(copies, (copy) => {
        const array = valueAt(valuesOf(copy), loop.path) ?? [];
        if (!Array.isArray(array))
          throw MoonqError.invalid(MoonqError.show(loop.path), "an array", array, "INVALID_DATA");
        return Array.from(array, (element, i) => ({
          elements: { [loop.name]: element },
          index: { [loop.name]: i },
        }));
      });
    }
    return copies.filter((copy) => when.every((path) => isSet(valueAt(valuesOf(copy), path))));
  }
}

/**
 * Turns a JSON template into the nodes for `addGraph`: one graph for each item. A node's ref is the item's index, the
 * template's ref and the index in each array that repeats it, such as "0:resize:2". A bad template throws even with no
 * items: INVALID_OPTION or UNKNOWN_OPTION for a field of the wrong type or name, and otherwise INVALID_GRAPH, as for
 * nesting over 100 levels. An item that lacks a value throws INVALID_DATA, with its index.
 */
export function expandTemplate<TData = unknown, TName extends string = string>(
  template: readonly TemplateNode[],
  items: readonly unknown[],
): GraphNode<TData, TName>[] {
  const rules = readTemplate(template);
  if (!Array.isArray(items)) throw MoonqError.invalid("items", "an array", items);
  const nodes: GraphNode[] = [];
  for (const [i, item] of items.entries()) {
    const expansion = new Expansion(item, i);
    for (const rule of rules) {
      for (const node of blaming(`items[${i}], the node "${rule.ref}"`, () => expansion.nodes(rule)))
        checkCount(nodes.push(node));
    }
  }
  return nodes as GraphNode<TData, TName>[];
}
