import { highestStored } from '../../issuing/adoption';
import { dropReserved } from '../../issuing/cache';
import { claimFree, withoutClaimed } from '../../issuing/claiming';
import { followRules, record } from '../../issuing/history/follow';
import { historyOf, type Histories } from '../../issuing/history/marks';
import { passedEntries } from '../../issuing/history/step-over';
import { raiseCounters } from '../../issuing/raise';
import { onGrid } from '../../issuing/replay';
import type { Run } from '../../issuing/run';
import type { StoredNumber } from '../../issuing/stored-numbers';
import { identify } from '../../issuing/taken';
import type { History, Range } from '../../series/history';
import { keepsHistory } from '../../series/past-rule';
import { staticStart, type Series } from '../../series/series';
import type { Session } from '../../session/session';
import type { Step } from '../../session/step';
import { readCounters } from '../../store/counters';
import { chunks } from '../../support/collections';
import { inStep } from '../in-transaction';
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
  const highest = new Map<string, { run: Run; value: bigint }>();
  const scan = new Scan(session, series, options);
  for await (const [, page] of scan.numbers()) {
    result.unparsed += page.filter(({ reason }) => reason !== undefined).length;
    const placed = page.filter(({ period }) => period !== undefined);
    if (series.values.type === 'random')
      result.claimed += await claim(session, series, placed, options);
    else {
      for (const { run, value, stretch } of placed)
        if (
          stretch?.standing !== 'apart' &&
          typeof value === 'bigint' &&
          value >= (highest.get(run.id)?.value ?? value)
        )
          highest.set(run.id, { run, value });
    }
  }
  for (const some of chunks([...highest.values()], COUNTERS_PER_STATEMENT))
    result.raised += await raise(session, series, some, options);
  return { ...result, ...scan.rules.report };
}

async function raise(
  session: Session,
  { subject }: Series,
  targets: { run: Run; value: bigint }[],
  { dryRun }: Options,
) {
  const counters = await readCounters(
    session.db,
    subject,
    targets.map(({ run }) => run.id),
  );
  const behind = targets.filter(
    ({ run, value }) =>
      !counters.has(run.id) || (counters.get(run.id) as bigint) < onGrid(run.series, value),
  );
  if (dryRun) return behind.length;
  const created = behind.map(({ run }) => run).filter(({ id }) => !counters.has(id));
  await inStep(session, subject, async (step) => {
    if (behind.some(({ run }) => keepsHistory(run.series))) await step.begin();
    // An edit of the rule is noted first, or else the old rule would seem to have issued these values.
    const histories = await followRules(
      step,
      behind.map(({ run }) => run),
    );
    await noteInherited(step, created, histories);
    await raiseCounters(step, behind);
  });
  for (const { run, value } of targets) dropReserved(session, run.id, value);
  return behind.length;
}

/** A new counter continues after the numbers of earlier rules, as it does when a save creates it. */
async function noteInherited(step: Step, created: Run[], histories: Histories): Promise<void> {
  const runs = created.filter((run) => historyOf(run, histories)?.hasPast);
  const highest = runs.length > 0 ? await highestStored(step, runs, histories) : undefined;
  for (const run of runs) {
    const value = highest?.get(run.id)?.inherited;
    if (value === undefined) continue;
    const range: Range = [staticStart(run.series) ?? 0n, value];
    const history = historyOf(run, histories) as History;
    await record(step, run, histories, passedEntries(history, run.period, [range]));
    await raiseCounters(step, [{ run, value }]);
  }
}

async function claim(
  session: Session,
  { subject }: Series,
  numbers: StoredNumber[],
  { dryRun }: Options,
): Promise<number> {
  const { db } = session;
  const distinct = new Map((await identify(db, numbers)).map((one) => [one.id, one]));
  const unclaimed = await withoutClaimed(db, [...distinct.values()]);
  if (dryRun) return unclaimed.length;
  return (await inStep(session, subject, (step) => claimFree(step.db, unclaimed))).length;
}
