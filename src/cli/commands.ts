import { audit } from '../admin/audit';
import { backfill } from '../admin/backfill';
import { check } from '../admin/check';
import { status } from '../admin/status';
import { sync } from '../admin/sync';
import type { AuditPlace, AuditReport, BackfillProgress } from '../admin/types';
import type { TableSeries } from '../series/series';
import type { Session } from '../session/session';
import { printable, scopeCell, table, type Progress } from './output';
import { onePerGenerator, selectSeries } from './select-series';

export interface Options {
  dataSource?: string;
  json?: boolean;
  dryRun?: boolean;
  limit: number;
  orderBy?: string[];
  batchSize?: number;
  scope?: string[];
  date?: string;
  force?: boolean;
}

export type Handler = (context: {
  session: Session;
  operands: string[];
  options: Options;
  progress: Progress;
}) => Promise<{ data: unknown; text: string; hasFindings?: boolean }>;

export const DRY_RUN_NOTE = '\nDry run: nothing was written.';

async function forEach<Result>(all: TableSeries[], work: (series: TableSeries) => Promise<Result>) {
  const results = [];
  for (const series of all)
    results.push({ series: series.subject, generator: series.name, ...(await work(series)) });
  return results;
}

export const statusCommand: Handler = async ({ session, operands, options }) => {
  const data = await forEach(selectSeries(session, operands), async (series) => ({
    type: series.values.type,
    ...(await status(session, series, options.limit)),
  }));
  const rows = data.flatMap(({ series, type, counters }) =>
    counters.length === 0
      ? [[series, type, null, null, null, null]]
      : counters.map(({ scope, period, value, next }) => [
          series,
          type,
          scopeCell(scope),
          period,
          value,
          next,
        ]),
  );
  const notes = data.flatMap(({ series, omitted }) =>
    omitted ? `${printable(series)}: ${omitted} more; raise --limit to list them.` : [],
  );
  return {
    data,
    text: [table(['SERIES', 'TYPE', 'SCOPE', 'PERIOD', 'LAST', 'NEXT'], rows), ...notes].join('\n'),
  };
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

export const auditCommand: Handler = async ({ session, operands, progress }) => {
  const data = await forEach(onePerGenerator(selectSeries(session, operands)), (series) =>
    audit(session, series, { onRows: progress.countRows(series.subject) }),
  );
  const rows = data.flatMap((report) => auditRows(report).map((row) => [report.series, ...row]));
  const text = table(['SERIES', 'FINDING', 'SCOPE', 'PERIOD', 'DETAIL'], rows);
  return { data, text, hasFindings: data.some(({ ok }) => !ok) };
};

function auditRows({ ok, gaps, duplicates, behind, unparsed, omitted }: AuditReport) {
  const row = (finding: string, { scope, period }: AuditPlace, detail: string) => [
    finding,
    scopeCell(scope),
    period,
    detail,
  ];
  const nowhere = { scope: {}, period: null };
  return [
    ...(ok ? [row('none', nowhere, '')] : []),
    ...gaps.map((gap) =>
      row('gap', gap, gap.from === gap.to ? `${gap.from}` : `${gap.from} to ${gap.to}`),
    ),
    ...duplicates.map((one) => row('duplicate', one, `${one.value} in ${one.count} rows`)),
    ...behind.map((one) => row('behind', one, `counter ${one.counter}, table ${one.highest}`)),
    ...unparsed.map((one) => row('unparsed', one, `${JSON.stringify(one.value)} in ${one.entity}`)),
    ...(omitted ? [row('more', nowhere, `${omitted} not listed`)] : []),
  ];
}

export const syncCommand: Handler = async ({
  session,
  operands,
  options: { dryRun = false },
  progress,
}) => {
  const data = await forEach(onePerGenerator(selectSeries(session, operands)), async (series) => ({
    ...(await sync(session, series, { dryRun, onRows: progress.countRows(series.subject) })),
    dryRun,
  }));
  const rows = data.map(({ series, raised, claimed }) => [series, raised, claimed]);
  return {
    data,
    text:
      table(['SERIES', 'COUNTERS RAISED', 'VALUES CLAIMED'], rows) + (dryRun ? DRY_RUN_NOTE : ''),
  };
};

export const backfillCommand: Handler = async ({ session, operands, options, progress }) => {
  const { orderBy, batchSize, dryRun = false } = options;
  const data = await forEach(selectSeries(session, operands), async (series) => {
    const onProgress = ({ numbered, skipped, total }: BackfillProgress) =>
      progress.show(`${series.subject}: ${numbered + skipped} of ${total} rows`);
    return {
      ...(await backfill(session, series, { orderBy, batchSize, onProgress }, dryRun)),
      dryRun,
    };
  });
  const rows = data.map(({ series, numbered, skipped }) => [series, numbered, skipped]);
  return {
    data,
    text: table(['SERIES', 'NUMBERED', 'SKIPPED'], rows) + (dryRun ? DRY_RUN_NOTE : ''),
  };
};
