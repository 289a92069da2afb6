import assert from "node:assert/strict";
import { inline } from "../../lua/inline.mjs";
import { test } from "../support/harness.ts";

const MODULE = `
local function note(word)
  log[#log + 1] = word
  return word
end
function M.say(word) return note(word) end
function M.no(word) note(word) return false end
function M.pair(a, b) if a then return a, b end return 'none' end
function M.bump() count = count + 1 return count end
function M.apply(work, value) return work(value) end
function M.down(n) if n == 0 then return 0 end return 1 + M.down(n - 1) end
function M.find(rows, wanted)
  for i, row in ipairs(rows) do
    for j = 1, #row do
      if row[j] == wanted then return i * 10 + j end
      if row[j] == 'stop' then break end
    end
    note('row' .. i)
  end
  return -1
end`;

const SCRIPTS = {
  "operands are worked out from left to right": "return { count + M.bump() * 10 + count, count, M.bump() }",
  "and and or skip their right side": "return { M.no('a') and M.say('b') or M.say('c') or M.say('d') }",
  "elseif is asked only if need be":
    "if M.no('a') then return { 1 } elseif M.say('b') then return { 2 } elseif M.say('c') then return { 3 } end",
  "a return leaves every loop, and a break one":
    "return { M.find({ { 'stop', 'x' }, { 'y', 'x' }, { 'x' } }, 'x'), M.find({ { 'y' } }, 'x') }",
  "missing arguments and results are nil, each time round":
    "local all = {} for _, a in ipairs({ 'x', false }) do local p, q = M.pair(a, 'y') all[#all + 1] = p .. tostring(q) end return all",
  "a while asks its condition anew": "while M.bump() < 4 do M.say('x') end return { count }",
  "a caller's local hides nothing from the function":
    "local log, word = 'mine', 'w' M.say('a') return { log, word }",
  "a function can be passed":
    "local function twice(n) return n * 2 end return { M.apply(twice, 4), M.apply(M.say, 'a') }",
  "a function can call itself": "return { M.down(3) }",
};

for (const [title, script] of Object.entries(SCRIPTS)) {
  test(`inlined Lua does what its source does: ${title}`, async (t) => {
    const run = (body) =>
      t.redis.eval(
        `local M, log, count = {}, {}, 0\n${MODULE}\nreturn { (function() ${body} end)(), log }`,
        0,
      );
    const inlined = inline(script, new Map([["M", MODULE]]));
    assert.doesNotMatch(inlined, /M\.(?!down)/);
    assert.deepEqual(await run(inlined), await run(script));
  });
}

test("what cannot be inlined faithfully is refused", () => {
  const modules = new Map([["M", MODULE]]);
  assert.throws(() => inline("print(M.pair(1, 2))", modules), /M.pair gives several results/);
  assert.throws(() => inline("print((unpack(list)))", modules), /assign the result to a variable/);
  assert.throws(() => inline("pcall(function() end)", modules), /is not inlined/);
  assert.throws(() => inline("", new Map([["M", "local state = {}"]])), /only functions and constants/);
});
