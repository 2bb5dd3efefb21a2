/** A shallow copy of the same class, with these changes. */
export function copyOf<Source extends object>(source: Source, changes: Partial<Source>): Source {
  const blank = Object.create(Object.getPrototypeOf(source) as object) as Source;
  return Object.assign(blank, source, changes);
}

/** It does not ask `instanceof`, because an application may have replaced the global Promise. */
export function isPromise(value: unknown): boolean {
  return typeof (value as { then?: unknown } | undefined)?.then === 'function';
}

/** Returns the one value that all copies of the package in this process keep under a key. */
export function sharedByCopies<Value>(key: string, create: () => Value): Value {
  const globals = globalThis as Record<symbol, Value | undefined>;
  const value = globals[Symbol.for(key)] ?? create();
  globals[Symbol.for(key)] = value;
  return value;
}

/** Lists an object's prototypes, the nearest first. */
export function prototypesOf(object: object): object[] {
  const prototype = Object.getPrototypeOf(object) as object | null;
  return prototype ? [prototype, ...prototypesOf(prototype)] : [];
}
