import { knowsPeriods } from '../series/read-number';
import { moveCounters, replaceCounter } from '../store/counters';
import { zip } from '../support/collections';
import { Clock } from './clock';
import type { Context } from './context';
import { raiseCounters } from './raise';
import type { Place } from './run';
import { moveOf, runsOf, type Run } from './run';
import { StoredNumbers } from './stored-numbers';

/** The row of the counter table that holds a scope's fingerprint. */
const marksOf = (places: readonly Place[]) =>
  places.map(({ series, scope }) => ({ series, scope, period: '@rule' }));

/**
 * Locks each scope's rule, and reads the scope again if the rule has changed. Its counters may then
 * be behind: a new format can print an old number, and an old reset finds its counter where it left it.
 */
export async function followRules(context: Context, places: readonly Place[]): Promise<void> {
  const { db } = context;
  const ruled = await runsOf(db, marksOf(places.filter(({ series }) => series.fingerprint)));
  const marks = [...new Map(ruled.map((mark) => [mark.id, mark])).values()];
  if (!marks[0]) return;
  const previous = await moveCounters(
    db,
    marks[0].series.subject,
    marks.map((mark) => moveOf(mark, 0n, 0n)),
  );

  for (const [mark, found] of zip(marks, previous)) {
    if (found === mark.series.fingerprint) continue;
    // Without a mark, nobody has numbered the scope under another rule since the snapshot.
    await raiseCounters(context, await highestIn(context, mark, found !== undefined));
    await replaceCounter(db, mark.id, { value: found ?? 0n }, mark.series.fingerprint as bigint);
  }
}

async function highestIn({ db, runtime, placeholders }: Context, mark: Run, isLatest: boolean) {
  const highest = new Map<string, { run: Run; value: bigint }>();
  const { year } = new Clock(runtime.settings.now).momentFor(mark.series);
  for (const source of mark.series.sources.filter(knowsPeriods)) {
    const stored = new StoredNumbers(db, source, year);
    for await (const page of stored.pages(stored.table.inScopes([mark.scope]), isLatest)) {
      const scopes = await runsOf(db, marksOf(page.map(({ run }) => run)));
      for (const [{ run, value, period, text }, { id }] of zip(page, scopes)) {
        const counts = id === mark.id && period !== undefined && !placeholders.has(source, text);
        if (counts && typeof value === 'bigint' && value >= (highest.get(run.id)?.value ?? value))
          highest.set(run.id, { run, value });
      }
    }
  }
  return [...highest.values()];
}
