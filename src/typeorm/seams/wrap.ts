// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Method = (...args: any[]) => unknown;

/**
 * Replaces a method on this one object. `around` gets the method that would have run: an earlier
 * wrapper, or else whatever the prototype holds at the time of the call.
 */
export function wrapMethod<Name extends string, Target extends Record<Name, Method>>(
  target: Target,
  name: Name,
  around: (inner: Target[Name], ...args: Parameters<Target[Name]>) => ReturnType<Target[Name]>,
): void {
  const inner = callingThrough(target, name);
  target[name] = ((...args: Parameters<Target[Name]>) => around(inner, ...args)) as Target[Name];
}

export function callingThrough<Name extends string, Target extends Record<Name, Method>>(
  target: Target,
  name: Name,
): Target[Name] {
  const own = Object.hasOwn(target, name) ? target[name] : undefined;
  return ((...args: unknown[]) =>
    (own ?? (Object.getPrototypeOf(target) as Target)[name]).apply(target, args)) as Target[Name];
}

/** Returns what says, of each object, whether this is the first time that it is asked. */
export function firstTimes(): (target: object) => boolean {
  const mark = Symbol('typeorm-numbering.wrapped');
  return (target: { [mark]?: true }) => !target[mark] && (target[mark] = true);
}
