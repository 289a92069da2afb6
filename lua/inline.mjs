// Replaces calls with the bodies of their functions, so that a script runs as a straight line.
//
// Redis keeps nothing between calls of a script: each makes every function that it uses anew, which for one
// job is most of its time. The source can then have small functions, and one of each, at no cost.
//
// A body goes into `repeat … until true`, where `return` becomes an assignment and a `break`. Every local gets
// a name of its own, so none hides another. Operands keep their order of evaluation.
import luaparse from "luaparse";

function parse(text) {
  // The parser drops brackets, and these would cut a call down to its first result.
  const [bracketed] = /(?:\(|, )\([\w.]+\([^()]*\)\)[,)]/.exec(text) ?? [];
  if (bracketed) throw new Error(`${bracketed} is not inlined: assign the result to a variable`);
  return luaparse.parse(text).body;
}

const isCall = (node) => node?.type === "CallExpression";

function nameOf(node) {
  if (node.type === "Identifier") return node.name;
  return node.type === "MemberExpression" && node.base.type === "Identifier"
    ? `${node.base.name}.${node.identifier.name}`
    : undefined;
}

/** The functions of a module, each with all that it can call by name. */
function functionsOf(module, text, exported) {
  const names = new Map();
  for (const node of parse(text)) {
    if (node.type !== "FunctionDeclaration")
      throw new Error(
        `${module} is inlined, so it may hold only functions and constants: keep state in \`thisCall\``,
      );
    (node.isLocal ? names : exported).set(nameOf(node.identifier), { node, names });
  }
}

/**
 * Where code is being written. `names` gives each variable's new name, or the function that it stands for;
 * `exit` is how the function that is being inlined returns; `calling` holds it and its callers.
 */
const nested = (scope, changes) => ({ ...scope, names: new Map(scope.names), ...changes });

class Inliner {
  #count = 0;
  #exported = new Map();

  constructor(modules) {
    for (const [name, text] of modules) functionsOf(name, text, this.#exported);
  }

  script(text) {
    return this.#block(parse(text), { names: new Map(), calling: [] });
  }

  #fresh(name) {
    return `${name}_${++this.#count}`;
  }

  #declare(scope, { name }) {
    scope.names.set(name, this.#fresh(name));
    return scope.names.get(name);
  }

  #functionOf(node, scope) {
    const found = scope.names.get(nameOf(node)) ?? this.#exported.get(nameOf(node));
    return typeof found === "object" ? found : undefined;
  }

  /** Inlines a call, if it can be, and gives the variables that hold its first `wanted` results. */
  #expand(call, wanted, scope, before) {
    const callee = isCall(call) && this.#functionOf(call.base, scope);
    if (!callee || scope.calling.includes(callee)) return undefined;
    const results = Array.from({ length: wanted }, () => this.#fresh("result"));
    const exit = { results, loops: [] };
    const inner = { names: new Map(callee.names), exit, calling: [...scope.calling, callee] };
    const [parameters, values, lines] = [[], [], []];
    for (const [i, parameter] of callee.node.parameters.entries()) {
      const passed = call.arguments[i] && this.#functionOf(call.arguments[i], scope);
      if (passed) inner.names.set(parameter.name, passed);
      else parameters.push(this.#declare(inner, parameter));
      if (!passed && call.arguments[i]) values.push(call.arguments[i]);
    }
    const given = this.#list(values, parameters.length, scope, lines);
    if (parameters.length > 0) lines.push(`local ${parameters}${given.length > 0 ? ` = ${given}` : ""}`);
    const body = this.#block(callee.node.body, inner);
    if (exit.flag) lines.push(`local ${exit.flag}`);
    if (wanted > 0) before.push(`local ${results}`);
    before.push("repeat", ...lines, body, "until true");
    return results;
  }

  /** Expressions in order. `wanted` is how many values they are to give, if that is known. */
  #list(nodes, wanted, scope, before) {
    let texts = [];
    for (const [i, node] of nodes.entries()) {
      const [steps, isLast] = [[], i === nodes.length - 1];
      if (isLast && wanted === undefined) this.#refuseManyResults(node, scope);
      const count = isLast && wanted !== undefined ? Math.max(wanted - i, 1) : 1;
      const values = this.#expand(node, count, scope, steps) ?? [this.#expression(node, scope, steps)];
      // What is to its left is worked out first.
      if (steps.length > 0) texts = texts.map((text) => this.#hold(text, before));
      before.push(...steps);
      texts.push(...values);
    }
    return texts;
  }

  #refuseManyResults(node, scope) {
    const callee = isCall(node) && this.#functionOf(node.base, scope);
    const many = (each) =>
      typeof each === "object" &&
      each !== null &&
      (each.type === "ReturnStatement" ? each.arguments.length > 1 : Object.values(each).some(many));
    if (callee && many(callee.node.body))
      throw new Error(`${nameOf(node.base)} gives several results: assign them to variables`);
  }

  #hold(text, before) {
    const name = this.#fresh("held");
    before.push(`local ${name} = ${text}`);
    return name;
  }

  /** The text of an expression. Statements that have to run first go into `before`. */
  #expression(node, scope, before) {
    const operands = (...nodes) => this.#list(nodes, nodes.length, scope, before);
    switch (node.type) {
      case "Identifier": {
        const name = scope.names.get(node.name) ?? node.name;
        if (typeof name === "object") throw new Error(`the inlined function ${node.name} can only be called`);
        return name;
      }
      case "MemberExpression":
        return `${operands(node.base)}.${node.identifier.name}`;
      case "IndexExpression": {
        const [base, index] = operands(node.base, node.index);
        return `${base}[${index}]`;
      }
      case "UnaryExpression":
        return `(${node.operator} ${operands(node.argument)})`;
      case "BinaryExpression":
        return `(${operands(node.left, node.right).join(` ${node.operator} `)})`;
      case "LogicalExpression":
        return this.#logical(node, scope, before);
      case "CallExpression": {
        const [base, ...values] = this.#list([node.base, ...node.arguments], undefined, scope, before);
        return `${base}(${values})`;
      }
      case "TableConstructorExpression": {
        if (node.fields.some(({ type }) => type === "TableKey"))
          throw new Error("a computed key is not inlined");
        const values = this.#list(
          node.fields.map(({ value }) => value),
          undefined,
          scope,
          before,
        );
        return `{${node.fields.map(({ key }, i) => (key ? `${key.name} = ${values[i]}` : values[i]))}}`;
      }
      default:
        if (!node.type.endsWith("Literal")) throw new Error(`a ${node.type} is not inlined`);
        return node.raw;
    }
  }

  #logical({ left, operator, right }, scope, before) {
    const steps = [];
    const [first] = this.#list([left], 1, scope, before);
    const [second] = this.#list([right], 1, scope, steps);
    if (steps.length === 0) return `(${first} ${operator} ${second})`;
    const value = this.#hold(first, before);
    before.push(
      `if ${operator === "or" ? "not " : ""}${value} then`,
      ...steps,
      `${value} = ${second}`,
      "end",
    );
    return value;
  }

  #block(nodes, outer, changes) {
    const scope = nested(outer, changes);
    return nodes.map((node) => this.#statement(node, scope)).join("\n");
  }

  #statement(node, scope) {
    if (node.type === "LocalStatement") return this.#local(node, scope);
    if (node.type === "FunctionDeclaration") {
      scope.names.set(node.identifier.name, { node, names: new Map(scope.names) });
      return "";
    }
    const before = [];
    const text = this.#action(node, scope, before);
    return before.length > 0 ? ["do", ...before, text, "end"].join("\n") : text;
  }

  #local({ variables, init }, scope) {
    const before = [];
    const values = this.#list(init, variables.length, scope, before);
    const names = variables.map((variable) => this.#declare(scope, variable));
    if (before.length > 0) return [`local ${names} do`, ...before, `${names} = ${values}`, "end"].join("\n");
    return `local ${names}${values.length > 0 ? ` = ${values}` : ""}`;
  }

  #action(node, scope, before) {
    switch (node.type) {
      case "CallStatement":
        return this.#expand(node.expression, 0, scope, before)
          ? ""
          : this.#expression(node.expression, scope, before);
      case "AssignmentStatement": {
        const values = this.#list(node.init, node.variables.length, scope, before);
        return `${node.variables.map((variable) => this.#expression(variable, scope, before))} = ${values}`;
      }
      case "IfStatement":
        return this.#branches(node.clauses, scope, before);
      case "ReturnStatement":
        return this.#return(node.arguments, scope, before);
      case "BreakStatement":
        return "break";
      default:
        return this.#loop(node, scope, before);
    }
  }

  #branches([{ condition, body }, ...rest], scope, before) {
    if (!condition) return this.#block(body, scope);
    const opening = `if ${this.#list([condition], 1, scope, before)} then\n${this.#block(body, scope)}`;
    if (rest.length === 0) return `${opening}\nend`;
    const steps = [];
    const otherwise = this.#branches(rest, scope, steps);
    return [opening, "else", ...steps, otherwise, "end"].join("\n");
  }

  #return(nodes, scope, before) {
    const { exit } = scope;
    if (!exit) return `return ${this.#list(nodes, nodes.length, scope, before)}`;
    const values = this.#list(nodes, exit.results.length, scope, before);
    const lines =
      values.length > 0 ? [`${exit.results.length > 0 ? exit.results : "local _"} = ${values}`] : [];
    if (exit.loops.length > 0) {
      exit.flag ??= this.#fresh("returned");
      for (const loop of exit.loops) loop.returns = true;
      lines.push(`${exit.flag} = true`);
    }
    return [...lines, "break"].join("\n");
  }

  #loop(node, scope, before) {
    const inner = nested(scope);
    let opening;
    if (node.type === "ForNumericStatement") {
      const bounds = [node.start, node.end, node.step].filter(Boolean);
      const values = this.#list(bounds, bounds.length, scope, before);
      opening = `for ${this.#declare(inner, node.variable)} = ${values} do`;
    } else if (node.type === "ForGenericStatement") {
      const values = this.#list(node.iterators, 3, scope, before);
      opening = `for ${node.variables.map((variable) => this.#declare(inner, variable))} in ${values} do`;
    } else if (node.type === "WhileStatement") {
      const steps = [];
      const condition = this.#list([node.condition], 1, scope, steps);
      opening = ["while true do", ...steps, `if not ${condition} then break end`].join("\n");
    } else {
      throw new Error(`a ${node.type} is not inlined`);
    }
    const loop = { returns: false };
    scope.exit?.loops.push(loop);
    const body = this.#block(node.body, inner);
    scope.exit?.loops.pop();
    return `${opening}\n${body}\nend${loop.returns ? `\nif ${scope.exit.flag} then break end` : ""}`;
  }
}

/** `script` with its own functions inlined, and those of `modules`, a map from a name to its text. */
export const inline = (script, modules) => new Inliner(modules).script(script);
