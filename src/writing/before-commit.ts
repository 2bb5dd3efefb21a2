import { commitNotAwaited } from '../errors/refused-writes';
import { effectsOf } from '../typeorm/effects';
import { awaitsQueryHooks } from '../typeorm/runner';
import type { Writer } from './writer';

/** Does what must come before a statement that may commit. `undefined` if the statement can go at once. */
export function prepareFor(writer: Writer, query: string): Promise<void> | undefined {
  const { session, deferrals, open } = writer;
  const { dialect, runner, transaction } = session;
  const hasWork = !deferrals.isEmpty || !open.isEmpty || transaction.isSpoilt;
  if (!hasWork || !transaction.isOpen) return undefined;
  const effects = effectsOf(query, dialect.flavor);
  const commits = effects.some((effect) => transaction.commits(effect) || effect.kind === 'doubt');
  // After a change of tenant, the rows that wait could not be found any more.
  if (!commits && !effects.some(({ kind }) => kind === 'setting')) return undefined;
  if (awaitsQueryHooks(runner)) return prepareCommit(writer, commits);

  transaction.requireUnspoilt();
  const unfinished =
    deferrals.waiting[0]?.series ?? open.unsafe.find(({ state }) => state === 'settling');
  if (unfinished) throw commitNotAwaited(unfinished.subject);
  return undefined;
}

/** Numbers the rows that wait, and refuses to commit a placeholder. */
export async function prepareCommit(writer: Writer, commits: boolean): Promise<void> {
  const { session, open, repair, deferrals } = writer;
  const { turns, transaction } = session;
  await turns.idle();
  transaction.requireUnspoilt();
  if (commits && !open.isEmpty) await turns.takeNext(() => repair.beforeCommit());
  if (!deferrals.isEmpty) await deferrals.number();
  transaction.requireUnspoilt();
}
