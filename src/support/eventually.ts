/** A result that is a promise only if the database had to be asked: each await costs every save. */
export type Eventually<Value> = Value | Promise<Value>;

export function andThen<Value, Result>(
  first: Eventually<Value>,
  next: (value: Value) => Eventually<Result>,
): Eventually<Result> {
  return isPending(first) ? first.then(next) : next(first);
}

/** Not by `instanceof`: an application may have replaced the global Promise. */
export function isPending<Value>(result: Eventually<Value>): result is Promise<Value> {
  return typeof (result as Partial<Promise<Value>> | undefined)?.then === 'function';
}
