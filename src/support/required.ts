/**
 * Returns a value that earlier code is sure to have set, where no type can say so. If the library
 * is wrong about that, it stops here, before a wrong number can follow.
 */
export function required<Value>(value: Value | undefined, name: string): Value {
  if (value !== undefined) return value;
  throw new Error(`typeorm-numbering: ${name} is missing. This is a bug in the library.`);
}
