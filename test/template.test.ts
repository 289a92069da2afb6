import assert from "node:assert/strict";
import { test as pureTest } from "node:test";
import { expandTemplate, resultOf } from "../src/index.ts";
import { test } from "./support/harness.ts";

const node = (ref, rest = {}) => ({ ref, name: ref, ...rest });
const shape = (template, items) =>
  Object.fromEntries(expandTemplate(template, items).map(({ ref, dependsOn }) => [ref, dependsOn]));
const filled = (data, item) => expandTemplate([node("a", { data })], [item])[0].data;

test("a JSON template runs as a graph, with results handed along and gathered in order", async (t) => {
  const template = JSON.parse(`[
    { "ref": "report", "name": "echo", "gathers": ["scan", "alert"],
      "data": { "files": "{{results.scan.file}}", "alerts": "{{results.alert}}" } },
    { "ref": "fetch", "name": "echo", "forEach": "item.files", "data": { "path": "{{item.user.id}}/{{element}}" } },
    { "ref": "scan", "name": "echo", "data": { "file": "{{results.fetch.path}}" } },
    { "ref": "alert", "name": "echo", "when": "item.phone", "data": "{{item.phone}}" }
  ]`);
  const items = [
    { user: { id: 7 }, files: ["x", "y"], phone: "555" },
    { user: { id: 8 }, files: [] },
  ];
  t.worker((job) => job.data, { concurrency: 3 });
  const jobs = await t.queue().addGraph(expandTemplate(template, items));
  assert.deepEqual(await jobs["0:report"].waitUntilFinished(), { files: ["7/x", "7/y"], alerts: ["555"] });
  assert.deepEqual(await jobs["1:report"].waitUntilFinished(), { files: [], alerts: [] });
  assert.equal(Object.keys(jobs).length, 7);
});

pureTest("a placeholder alone keeps its value's type, and within text becomes text", () => {
  const item = { n: 0, none: null, user: { tags: ["a", { deep: true }] } };
  const template = [
    {
      ref: "a",
      name: "job-{{index.item}}",
      data: ["{{ item.user }}", "{{item.user.tags[1].deep}}", "{{item.none}}"],
    },
    node("b", { data: "{{item.n}}{{item.n}}", opts: { priority: "{{item.n}}", delay: "{{item.delay?}}" } }),
    node("c", { data: { note: "{{item.note?}}", text: "[{{item.none?}}] \\{{literal}} {single}" } }),
  ];
  const before = structuredClone([template, item]);
  assert.deepEqual(expandTemplate(template, [item]), [
    { ref: "0:a", name: "job-0", data: [item.user, true, null], dependsOn: [] },
    { ref: "0:b", name: "b", data: "00", opts: { priority: 0 }, dependsOn: [] },
    { ref: "0:c", name: "c", data: { text: "[] {{literal}} {single}" }, dependsOn: [] },
  ]);
  assert.deepEqual([template, item], before);
});

pureTest("a node exists only if all its values are set, and its dependents go with it", () => {
  const template = [
    node("a", { when: ["item.x", "item.y"] }),
    node("b"),
    node("c", { dependsOn: ["a", "b"] }),
    node("d", { dependsOn: ["c"] }),
  ];
  assert.deepEqual(Object.keys(shape(template, [{ x: 0, y: [] }])), ["0:a", "0:b", "0:c", "0:d"]);
  for (const y of [undefined, null, false, ""])
    assert.deepEqual(shape(template, [{ x: 1, y }]), { "0:b": [] });
});

pureTest("the dependents of a repeated node are repeated with it, element by element", () => {
  const template = [
    node("start"),
    node("left", { forEach: "item.files", dependsOn: ["start"] }),
    node("right", { forEach: "item.files", when: "element.big" }),
    node("both", { dependsOn: ["left", "right", "start"] }),
  ];
  assert.deepEqual(shape(template, [{ files: [{}, { big: true }] }, {}]), {
    "0:start": [],
    "0:left:0": ["0:start"],
    "0:left:1": ["0:start"],
    "0:right:1": [],
    "0:both:1": ["0:left:1", "0:right:1", "0:start"],
    "1:start": [],
  });
});

pureTest("repeats nest, and a node gathers only the jobs of its own element", () => {
  const template = [
    node("open", { forEach: "item.books", as: "book" }),
    node("read", { dependsOn: ["open"], forEach: "book.pages", data: "{{index.book}}/{{element}}" }),
    node("close", { dependsOn: ["open"], gathers: ["read"], data: "{{results.read.words}}" }),
  ];
  const nodes = expandTemplate(template, [{ books: [{ pages: ["i"] }, { pages: ["j", "k"] }] }]);
  assert.deepEqual(
    nodes.filter(({ name }) => name === "read").map(({ data }) => data),
    ["0/i", "1/j", "1/k"],
  );
  assert.deepEqual(nodes.at(-1), {
    ref: "0:close:1",
    name: "close",
    data: [resultOf("0:read:1:0", "words"), resultOf("0:read:1:1", "words")],
    dependsOn: ["0:open:1", "0:read:1:0", "0:read:1:1"],
  });
});

pureTest("an item's text is never expanded, and no path or key reaches a prototype", () => {
  const item = JSON.parse(
    '{ "secret": 1, "a": "{{item.secret}}", "b": ["{{results.a}}"], "open": "{{", "__proto__": { "admin": true } }',
  );
  assert.deepEqual(filled(["{{item.a}}", "{{item.b}}", "{{item.open}}item.secret}} $& {{item.a}}"], item), [
    "{{item.secret}}",
    ["{{results.a}}"],
    "{{item.secret}} $& {{item.secret}}",
  ]);
  const data = filled(JSON.parse('{ "__proto__": "{{item.__proto__}}" }'), item);
  assert.deepEqual([Object.keys(data), data.admin, {}.admin], [["__proto__"], undefined, undefined]);
  for (const path of ["item.__proto__", "item.constructor", "item.toString.name"]) {
    assert.throws(() => filled(`{{${path}}}`, {}), { code: "INVALID_DATA" });
  }
});

pureTest("a bad template is refused by name, even with no items", () => {
  const circular = {};
  circular.self = circular;
  for (const [template, message] of [
    [{}, /an array of nodes/],
    [[node("a"), node("a")], /"a" is used twice/],
    [[node("a:0")], /template\[0\]: ref must be letters/],
    [[node("a", { dependsOn: ["b"] })], /"a" depends on the unknown ref "b"/],
    [[node("a", { data: "{{results.b}}" })], /"a" depends on the unknown ref "b"/],
    [[node("a", { dependsOn: ["b"] }), node("b", { gathers: ["a"] })], /cycle among \[ 'a', 'b' \]/],
    [[node("a", { data: "{{itme.x}}" })], /"itme.x" must start with one of item, index.item/],
    [[node("a", { when: "element" })], /"element" must start with/],
    [[node("a"), node("b", { data: "at {{results.a}}" })], /must be a whole value in the data/],
    [[node("a"), node("b", { opts: { delay: "{{results.a}}" } })], /must be a whole value in the data/],
    [[node("a", { forEach: "item.x" }), node("b", { forEach: "item.y" })], /element of another array/],
    [[node("a", { forEach: "item.x", as: "item" })], /cannot be one of item/],
    [[node("a", { data: circular })], /circular/],
  ]) {
    assert.throws(() => expandTemplate(template, []), { code: "INVALID_GRAPH", message });
  }
  assert.throws(() => expandTemplate([node("a", { foreach: "item" })], []), /did you mean "forEach"/);
});

pureTest("an item that does not fit the template is refused by its index", () => {
  const good = { x: [1] };
  for (const [rest, item, message] of [
    [{ data: "{{item.x}}" }, {}, /^items\[1\], the node "a": the placeholder "\{\{item.x\}\}" has no value/],
    [{ data: "is {{item.x.0}}" }, { x: [{}] }, /^items\[1\].* stands within text, and got \{\}/],
    [{ forEach: "item.x" }, { x: "text" }, /^items\[1\].*"item.x" must be an array/],
  ]) {
    assert.throws(() => expandTemplate([node("a", rest)], [good, item]), { code: "INVALID_DATA", message });
  }
});

pureTest("two unrelated repeats multiply, up to the size of a graph", () => {
  const template = [
    node("a", { forEach: "item", as: "x" }),
    node("b", { forEach: "item", as: "y" }),
    node("c", { dependsOn: ["a", "b"] }),
  ];
  assert.equal(expandTemplate(template, [[1, 2, 3]]).length, 3 + 3 + 9);
  assert.throws(() => expandTemplate(template, [Array(5000).fill(0)]), /at most 100000 jobs/);
});
