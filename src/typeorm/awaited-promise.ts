type Executor = (resolve: () => void, reject: (error: unknown) => void) => void;

const NativePromise = (async () => {})().constructor as PromiseConstructor;

class AwaitedPromise extends NativePromise<void> {
  onAwaited: (() => void) | undefined;

  // `await`, `Promise.all` and `then` all start by reading this.
  override get ['constructor'](): PromiseConstructor {
    this.onAwaited?.();
    return NativePromise;
  }
}

/** A promise whose `executor` runs when it is first awaited, and never if nobody awaits it. */
export function whenAwaited(executor: Executor): Promise<void> {
  let settlers: Parameters<Executor> | undefined;
  const onAwaited = () => {
    const first = settlers;
    settlers = undefined;
    if (first) executor(first[0], first[1]);
  };
  const keep: Executor = (resolve, reject) => (settlers = [resolve, reject]);
  if (Promise === NativePromise) {
    const promise = new AwaitedPromise(keep);
    promise.onAwaited = onAwaited;
    return promise;
  }
  // A library such as Bluebird has replaced the global, and cannot await without reading something.
  return new Proxy(new Promise<void>(keep), {
    get(promise, key): unknown {
      onAwaited();
      return Reflect.get(promise, key);
    },
  });
}

/** Assumes "global Promise": TypeORM awaits a hook's result only if it is an instance of that. */
export function awaitable<Result>(work: Promise<Result> | undefined): Promise<Result> | undefined {
  return !work || work instanceof Promise ? work : Promise.resolve(work);
}
