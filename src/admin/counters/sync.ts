import { dropCached } from '../../issuing/counters/cache';
import { followRules, raiseToStandings } from '../../issuing/counters/rule-change';
import { standingOf } from '../../issuing/counters/standing';
import { historyOf, type Histories } from '../../issuing/history/history-rows';
import { runsIn } from '../../issuing/model/run';
import { claimFree, filterUnclaimed } from '../../issuing/random/claims';
import { identify } from '../../issuing/stored/find-number';
import { noteHighest, type Highest } from '../../issuing/stored/highest';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import type { Series } from '../../series/series';
import type { Session } from '../../session/session';
import { readCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import { chunks } from '../../support/collections';
import { inTask } from '../in-transaction';
import { Scan, type ScanOptions } from '../reading/scan';
import type { SyncResult } from '../types';

const COUNTERS_PER_STATEMENT = 1_000;

type Options = ScanOptions & { dryRun?: boolean | undefined };

export async function sync(
  session: Session,
  series: Series,
  options: Options = {},
): Promise<SyncResult> {
  const result = { raised: 0, claimed: 0, unparsed: 0 };
  const highest = new Map<string, Highest>();
  const scan = new Scan(session, series, options);
  for await (const [, page] of scan.readNumbers()) {
    result.unparsed += page.filter(({ reason }) => reason !== undefined).length;
    const placed = page.filter(({ period }) => period !== undefined);
    if (series.values.type === 'random')
      result.claimed += await claim(session, series, placed, options);
    else for (const number of placed) noteHighest(highest, number);
  }
  for (const some of chunks([...highest.values()], COUNTERS_PER_STATEMENT))
    result.raised += await raise(scan, some, options);
  return { ...result, ...scan.rules.report };
}

/** Returns how many counters were behind their rows. */
async function raise(scan: Scan, all: Highest[], { dryRun }: Options): Promise<number> {
  const { session, series, histories: reader } = scan;
  const runs = runsIn(all);
  const known = await reader.read(runs);
  const behind = await findBehind(session.db, all, known);
  if (dryRun) return behind.length;

  // A scope's rule is noted now, so that its rows can still be read after the next edit.
  const unnoted = runs.filter(
    ({ historyHead }) =>
      historyHead && (!known.has(historyHead.id) || reader.edited.has(historyHead.id)),
  );
  const changing = [...runsIn(behind), ...unnoted];
  const ids = new Set(changing.map(({ id }) => id));
  await inTask(session, series.subject, async (task) => {
    if (changing.some(({ historyHead }) => historyHead)) await task.begin();
    const histories = await followRules(task, changing);
    const stored = all.filter(({ run }) => ids.has(run.id));
    await raiseToStandings(task, await findBehind(task.db, stored, histories), histories);
  });
  for (const { run, own } of all) if (own !== undefined) dropCached(session, run.id, own);
  return behind.length;
}

async function findBehind(db: Database, all: Highest[], histories: Histories) {
  const counted = all.filter(({ own }) => own !== undefined);
  const ids = counted.map(({ run }) => run.id);
  const counters = await readCounters(db, counted[0]?.run.series.subject ?? '', ids);
  return counted
    .map((one) => standingOf(one.run, counters.get(one.run.id), historyOf(one.run, histories), one))
    .filter(({ taken, counter }) => taken !== counter);
}

async function claim(
  session: Session,
  { subject }: Series,
  numbers: StoredNumber[],
  { dryRun }: Options,
): Promise<number> {
  const { db } = session;
  const distinct = new Map((await identify(db, numbers)).map((one) => [one.id, one]));
  const unclaimed = await filterUnclaimed(db, [...distinct.values()]);
  if (dryRun) return unclaimed.length;
  return (await inTask(session, subject, (task) => claimFree(task.db, unclaimed))).length;
}
