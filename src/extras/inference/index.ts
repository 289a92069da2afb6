// biome-ignore-all lint/suspicious/noTsIgnore: only older compilers have an error to expect.

/** @ts-ignore Before TypeScript 5.4 there is no such name, and this then has every key. */
type BuiltIn<T> = NoInfer<T>;

/** `NoInfer` where the user's compiler has it, and otherwise the type itself. */
export type NotInferred<T> = "any key" extends keyof { [K in keyof BuiltIn<object>]: K } ? T : BuiltIn<T>;
