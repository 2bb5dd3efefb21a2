import { dropReserved } from '../issuing/cache';
import { claimFree, withoutClaimed } from '../issuing/claiming';
import { raiseCounters } from '../issuing/raise';
import { onGrid } from '../issuing/replay';
import type { Run } from '../issuing/run';
import type { StoredNumber } from '../issuing/stored-numbers';
import { identify } from '../issuing/taken';
import type { Series } from '../series/series';
import type { Session } from '../session/session';
import { readCounters } from '../store/counters';
import { chunks } from '../support/collections';
import { inStep } from './in-transaction';
import { Scan, type ScanOptions } from './scan';
import type { SyncResult } from './types';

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
  await inStep(session, subject, (step) => raiseCounters(step, behind));
  for (const { run, value } of targets) dropReserved(session, run.id, value);
  return behind.length;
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
