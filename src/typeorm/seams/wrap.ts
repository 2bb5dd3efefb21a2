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
  // V8 keeps a function that is written straight into a property until a full garbage collection.
  const wrapper = (...args: Parameters<Target[Name]>) => around(inner, ...args);
  target[name] = wrapper as Target[Name];
}

/** For objects that come by the thousand: passes a method's results through `after`, with one wrapper for all. */
export function wrappingResults<Result>(
  name: string,
  after: (result: Result) => Result,
): (target: object) => void {
  type Host = Record<string, (...args: unknown[]) => Result>;
  function shared(this: object, ...args: unknown[]): Result {
    return after(((Object.getPrototypeOf(this) as Host)[name] as Host[string]).apply(this, args));
  }
  return (target) => {
    if (!Object.hasOwn(target, name)) (target as Host)[name] = shared;
    else wrapMethod(target as Host, name, (inner, ...args) => after(inner(...args)));
  };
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
