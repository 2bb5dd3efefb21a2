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

/**
 * Passes a method's results through `after`, and those of any method that is assigned in its place.
 * Test runners cannot mock an accessor, so a layer below the object hears of the first assignment.
 */
export function wrapEvenIfReplaced<Result>(
  target: object,
  name: string,
  after: (result: Result) => Result,
): void {
  type Make = (...args: unknown[]) => Result;
  // A proxy keeps the properties of a mock.
  const wrap = (make: Make) =>
    new Proxy(make, { apply: (_, self, args: unknown[]) => after(make.apply(self, args)) });

  function replace(first: Make): boolean {
    let current = wrap(first);
    return Reflect.defineProperty(target, name, {
      configurable: true,
      get: () => current,
      set(next: Make) {
        current = wrap(next);
      },
    });
  }

  const prototype = Object.getPrototypeOf(target) as Record<string, Make>;
  const own = Object.hasOwn(target, name) ? (Reflect.get(target, name) as Make) : undefined;
  const layer = Object.create(prototype) as Record<string, Make>;
  const value = wrap((...args) => ((own ?? prototype[name]) as Make).apply(target, args));
  Object.defineProperty(layer, name, { value, writable: true, configurable: true });
  const set: ProxyHandler<object>['set'] = (_, key, assigned, receiver) =>
    key === name && receiver === target
      ? replace(assigned as Make)
      : Reflect.set(layer, key, assigned, receiver);
  Reflect.deleteProperty(target, name);
  Object.setPrototypeOf(target, new Proxy(layer, { set }));
}

export function callingThrough<Name extends string, Target extends Record<Name, Method>>(
  target: Target,
  name: Name,
): Target[Name] {
  const own = Object.hasOwn(target, name) ? target[name] : undefined;
  return ((...args: unknown[]) =>
    (own ?? (Object.getPrototypeOf(target) as Target)[name]).apply(target, args)) as Target[Name];
}

/** Returns a function that answers true the first time it is given an object, and false from then on. */
export function firstTimes(): (target: object) => boolean {
  const seen = Symbol('typeorm-numbering.wrapped');
  return (target: { [seen]?: true }) => {
    const isFirst = !target[seen];
    if (isFirst) target[seen] = true;
    return isFirst;
  };
}
