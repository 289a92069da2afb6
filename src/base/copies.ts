const isInstance = Function.prototype[Symbol.hasInstance];

/**
 * Makes `instanceof type` hold for the instances of another copy of moonq too, such as one in a bundle or of the
 * other build. A subclass of an error is known by its `name`; any other subclass counts only its own instances.
 */
export function shareAcrossCopies(type: { prototype: object }, name: string): void {
  const mark = Symbol.for(`moonq.${name}`);
  const isErrorType = type.prototype instanceof Error;
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: { name: string }, value: unknown): boolean {
      if (isInstance.call(this, value)) return true;
      const isOfAnotherCopy = mark in Object(value) && !isInstance.call(type, value);
      return (
        isOfAnotherCopy && ((this as object) === type || (isErrorType && (value as Error).name === this.name))
      );
    },
  });
}
