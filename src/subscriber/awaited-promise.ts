/**
 * A promise that notices when it is first awaited. TypeORM fires all hooks of a call and then
 * awaits them, so this is the only sign of where one call ends and a parallel one begins.
 */
class AwaitedPromise extends Promise<void> {
  onAwaited: (() => void) | undefined;

  // `await`, `Promise.all` and `then` all start by reading this.
  override get ['constructor'](): PromiseConstructor {
    const { onAwaited } = this;
    this.onAwaited = undefined;
    onAwaited?.();
    return Promise;
  }
}

/** A promise whose `executor` runs when it is first awaited, and never if nobody awaits it. */
export function whenAwaited(
  executor: (resolve: () => void, reject: (error: unknown) => void) => void,
): Promise<void> {
  let start: (() => void) | undefined;
  const promise = new AwaitedPromise((resolve, reject) => {
    start = () => executor(resolve, reject);
  });
  promise.onAwaited = start;
  return promise;
}
