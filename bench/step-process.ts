import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Starts a script in a process of its own. Returns what has it do one step; the step `end` ends it. */
export function startStepProcess(script: string, settings: object, execArgv = process.execArgv) {
  const child = fork(require.resolve(script), [JSON.stringify(settings)], { execArgv });
  const death = once(child, 'close').then(([code]) =>
    Promise.reject(new Error(`${script} ${JSON.stringify(settings)} ended with ${code}`)),
  );
  death.catch(() => undefined);
  return async (step: string): Promise<number> => {
    child.send(step);
    const [{ answer }] = await Promise.race([once(child, 'message'), death]);
    if (step === 'end') child.disconnect();
    return answer;
  };
}
