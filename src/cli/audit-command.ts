import { audit } from '../admin/audit/audit';
import type { AuditPlace, AuditReport } from '../admin/types';
import { forEach, type Handler } from './commands';
import { printable, scopeCell, table } from './output';
import { readReports } from './report-files';
import { onePerGenerator, scopeIn, selectSeries } from './select-series';

const STEP_REASONS = {
  issued: 'an earlier rule printed the same text',
  doubt: 'an earlier rule may have printed the same text, and no row tells',
  held: 'an edited date brought that number into the run',
};

export const auditCommand: Handler = async ({ session, operands, options, progress }) => {
  const scope = scopeIn(options.scope);
  const { period } = options;
  const all = onePerGenerator(await selectSeries(session, operands));
  // With no series named, a tenant or a year means those series that have one.
  const fitting = all.filter(
    (series) =>
      Object.keys(scope).every((name) => series.scope.some((field) => field.name === name)) &&
      (period === undefined || series.reset !== undefined || series.declaration.perScope),
  );
  const chosen = operands.length === 0 && fitting.length > 0 ? fitting : all;
  const acceptedFor = readReports(options.accept, chosen.length);
  const explainedFor = readReports(options.explained, chosen.length);
  const data = await forEach(chosen, (series) =>
    audit(
      session,
      series,
      { scope, period, accepted: gapsOf(acceptedFor(series)), explained: explainedFor(series) },
      progress.countRows(String(series.subject)),
    ),
  );
  const rows = data.flatMap((report) => auditRows(report).map((row) => [report.series, ...row]));
  const notes = data.flatMap(({ series, hasHiddenRows }) =>
    hasHiddenRows ? `${printable(series)}: row-level security may hide rows from this role.` : [],
  );
  const text = [table(['SERIES', 'FINDING', 'SCOPE', 'PERIOD', 'DETAIL'], rows), ...notes].join(
    '\n',
  );
  return { data, text, hasFindings: data.some(({ ok }) => !ok) };
};

function gapsOf(reportsOrGaps: unknown[]): unknown[] {
  return reportsOrGaps.flatMap((one) => (one as { gaps?: unknown } | null)?.gaps ?? one);
}

function auditRows(report: AuditReport) {
  const { ok, gaps, duplicates, behind, unparsed, unnumbered, outOfOrder = [], omitted } = report;
  const row = (finding: string, { scope, period }: AuditPlace, detail: string) => [
    finding,
    scopeCell(scope),
    period,
    detail,
  ];
  const span = ({ from, to }: AuditReport['gaps'][number]) =>
    from === to ? `${from}` : `${from} to ${to}`;
  const nowhere = { scope: {}, period: null };
  return [
    ...(ok ? [row('none', nowhere, '')] : []),
    ...gaps.map((gap) => row('gap', gap, span(gap))),
    ...(report.steppedOver ?? []).map((one) =>
      row('stepped over', one, `${span(one)}: ${STEP_REASONS[one.reason]}`),
    ),
    ...duplicates.map((one) => row('duplicate', one, `${one.value} in ${one.count} rows`)),
    ...behind.map((one) => row('behind', one, `counter ${one.counter}, table ${one.highest}`)),
    ...unparsed.map((one) =>
      row('unparsed', one, `${JSON.stringify(one.value)} in ${one.entity}: ${one.reason}`),
    ),
    ...unnumbered.map((one) => row('unnumbered', one, `${scopeCell(one.key)} in ${one.entity}`)),
    ...outOfOrder.map((one) =>
      row('out of order', one, `${one.value} is dated ${one.date}, before ${one.latest}`),
    ),
    ...(report.wrongValues ?? []).map((one) =>
      row(
        'wrong value',
        one,
        `${scopeCell(one.key)} in ${one.entity} has ${one.stored}, not ${one.expected}`,
      ),
    ),
    ...(report.badRules ?? []).map((one) => row('bad rule', { ...one, period: null }, one.reason)),
    ...(omitted ? [row('more', nowhere, `${omitted} not listed`)] : []),
  ];
}
