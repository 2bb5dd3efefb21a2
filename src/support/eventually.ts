/** A result that is a promise only if the database had to be asked: each await costs every save. */
export type Eventually<Value> = Value | Promise<Value>;

export function andThen<Value, Result>(
  first: Eventually<Value>,
  next: (value: Value) => Eventually<Result>,
): Eventually<Result> {
  return isPending(first) ? first.then(next) : next(first);
}

/** Each step starts when the one before has ended. */
export function inOrder<Item>(
  items: readonly Item[],
  step: (item: Item) => unknown,
  from = 0,
): Eventually<void> {
  for (let at = from; at < items.length; at++) {
    const result = step(items[at] as Item);
    if (isPending(result)) return result.then(() => inOrder(items, step, at + 1));
  }
}

/** Not by `instanceof`: an application may have replaced the global Promise. */
export function isPending<Value>(result: Eventually<Value>): result is Promise<Value> {
  return typeof (result as Partial<Promise<Value>> | undefined)?.then === 'function';
}
