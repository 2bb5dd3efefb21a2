import { check } from '../admin/check';
import { readStatus } from '../admin/counters/status';
import { sync } from '../admin/counters/sync';
import { backfill } from '../admin/rows/backfill';
import type { BackfillProgress, SyncResult } from '../admin/types';
import type { TableSeries } from '../series/series';
import type { Session } from '../session/session';
import { printable, scopeCell, table, type Progress } from './output';
import { onePerGenerator, selectSeries } from './select-series';

export interface CommandOptions {
  dataSource?: string;
  json?: boolean;
  dryRun?: boolean;
  limit: number;
  orderBy?: string[];
  batchSize?: number;
  scope?: string[];
  date?: string;
  force?: boolean;
  period?: string;
  accept?: string[];
  explained?: string[];
}

export interface CommandContext {
  session: Session;
  operands: string[];
  options: CommandOptions;
  progress: Progress;
}

export type Handler = (
  context: CommandContext,
) => Promise<{ data: unknown; text: string; hasFindings?: boolean }>;

export const DRY_RUN_NOTE = '\nDry run: nothing was written.';

export async function forEach<Result>(
  all: TableSeries[],
  work: (series: TableSeries) => Promise<Result>,
) {
  const results = [];
  for (const series of all)
    results.push({
      series: String(series.subject),
      generator: series.name,
      ...(await work(series)),
    });
  return results;
}

/** Adds the scopes that were passed over for their bad rules, which are findings. */
function withBadRules(data: { series: string; badRules?: SyncResult['badRules'] }[], text: string) {
  const notes = data.flatMap(({ series, badRules = [] }) =>
    badRules.map(({ scope, reason }) =>
      printable(`${series}: ${scopeCell(scope)} has a bad rule: ${reason}`),
    ),
  );
  return { data, text: [text, ...notes].join('\n'), hasFindings: notes.length > 0 };
}

export const statusCommand: Handler = async ({ session, operands, options }) => {
  const data = await forEach(await selectSeries(session, operands), async (series) => ({
    type: series.values.type,
    ...(await readStatus(session, series, options.limit)),
  }));
  const rows = data.flatMap(({ series, type, counters }) =>
    counters.length === 0
      ? [[series, type, null, null, null, null, null]]
      : counters.map(({ scope, period, value, next, remaining = null }) => [
          series,
          type,
          scopeCell(scope),
          period,
          value,
          next,
          remaining,
        ]),
  );
  const isLimited = rows.some(([, , , , , , remaining = null]) => remaining !== null);
  const header = [
    'SERIES',
    'TYPE',
    'SCOPE',
    'PERIOD',
    'LAST',
    'NEXT',
    ...(isLimited ? ['REMAINING'] : []),
  ];
  const notes = data.flatMap(({ series, omitted }) =>
    omitted ? `${printable(series)}: ${omitted} more; raise --limit to list them.` : [],
  );
  return withBadRules(data, [table(header, rows), ...notes].join('\n'));
};

export const checkCommand: Handler = async ({ session }) => {
  const data = await check(session);
  const text =
    data.length > 0
      ? table(
          ['CODE', 'FINDING'],
          data.map(({ code, message }) => [code, message]),
        )
      : 'No findings.';
  return { data, text, hasFindings: data.length > 0 };
};

export const syncCommand: Handler = async ({
  session,
  operands,
  options: { dryRun = false },
  progress,
}) => {
  const data = await forEach(
    onePerGenerator(await selectSeries(session, operands)),
    async (series) => ({
      ...(await sync(session, series, {
        dryRun,
        onRows: progress.countRows(String(series.subject)),
      })),
      dryRun,
    }),
  );
  const rows = data.map(({ series, raised, claimed, unparsed }) => [
    series,
    raised,
    claimed,
    unparsed,
  ]);
  const advice = data.some(({ unparsed }) => unparsed > 0)
    ? '\nRun audit to list the rows that could not be read.'
    : '';
  const header = ['SERIES', 'COUNTERS RAISED', 'VALUES CLAIMED', 'ROWS NOT READ'];
  return withBadRules(data, table(header, rows) + advice + (dryRun ? DRY_RUN_NOTE : ''));
};

export const backfillCommand: Handler = async ({ session, operands, options, progress }) => {
  const { orderBy, batchSize, dryRun = false } = options;
  const data = await forEach(await selectSeries(session, operands), async (series) => {
    const onProgress = ({ numbered, skipped, total }: BackfillProgress) =>
      progress.show(`${String(series.subject)}: ${numbered + skipped} of ${total} rows`);
    return {
      ...(await backfill(session, series, { orderBy, batchSize, onProgress }, dryRun)),
      dryRun,
    };
  });
  const rows = data.map(({ series, numbered, skipped, filled = null }) => [
    series,
    numbered,
    skipped,
    filled,
  ]);
  const hasValues = data.some(({ filled }) => filled !== undefined);
  const header = ['SERIES', 'NUMBERED', 'SKIPPED', ...(hasValues ? ['VALUES FILLED'] : [])];
  return withBadRules(data, table(header, rows) + (dryRun ? DRY_RUN_NOTE : ''));
};
