import { findLast } from '../admin/counters/last';
import { setNext } from '../admin/counters/set-next';
import { readScope } from '../admin/reading/read-scope';
import { resolveSampleRun, rulesOf, type Sample } from '../admin/reading/sample';
import { renumber } from '../admin/rows/renumber';
import { invalidArgument } from '../errors/admin-errors';
import { RequestBuilder } from '../issuing/model/request-builder';
import { toMoment } from '../series/columns/date-column';
import { NO_ENTITY } from '../series/overlay';
import { describeScope } from '../series/series';
import { numberOrDigits } from '../support/integers';
import { required } from '../support/required';
import { DRY_RUN_NOTE, type CommandContext, type Handler } from './commands';
import { scopeCell, table } from './output';
import { onePerGenerator, scopeIn, selectSeries } from './select-series';

// The commands that work on one run, which --scope and --date name.

async function readNamedRun({ session, operands: [name = ''], options }: CommandContext) {
  const [first, other] = onePerGenerator(await selectSeries(session, [name]));
  const base = required(first, 'a named series');
  if (other)
    throw invalidArgument(
      name,
      'it has several series',
      `Name one, such as ${String(base.subject)}`,
    );
  const texts = readScope(base, scopeIn(options.scope));
  const missing = base.scope[texts.indexOf(undefined)];
  if (missing) {
    const fix = `Give ${base.scope.map((field) => `--scope ${field.name}=…`).join(' ')}`;
    throw invalidArgument(base.subject, `the scope ${missing.name} is not given`, fix);
  }

  const scope = texts.filter((text) => text !== undefined);
  const series = await rulesOf(session).ask(base, scope);
  const sample: Sample = {
    series,
    scope,
    view: NO_ENTITY,
    date:
      options.date === undefined
        ? undefined
        : toMoment(base.subject, '--date', options.date, series.timeZone),
    requests: new RequestBuilder(session.runtime.settings.now),
  };
  const run = await resolveSampleRun(session.db, sample);
  const place = {
    series: String(base.subject),
    scope: describeScope(base, scope),
    period: run.period || null,
  };
  return { sample, place, cells: [place.series, scopeCell(place.scope), place.period] };
}

const PLACE = ['SERIES', 'SCOPE', 'PERIOD'];

export const setCommand: Handler = async (context) => {
  const {
    session,
    operands: [, value = ''],
    options: { force, dryRun = false },
  } = context;
  const { sample, place, cells } = await readNamedRun(context);
  const found = await setNext(session, sample, value, { force, dryRun });
  const was = found === undefined ? null : numberOrDigits(found);
  const next = numberOrDigits(BigInt(value));
  return {
    data: { ...place, was, next, dryRun },
    text:
      table([...PLACE, 'WAS NEXT', 'NEXT'], [[...cells, was, next]]) + (dryRun ? DRY_RUN_NOTE : ''),
  };
};

export const lastCommand: Handler = async (context) => {
  const { sample, place, cells } = await readNamedRun(context);
  const text = await findLast(context.session, sample);
  return { data: { ...place, last: text }, text: table([...PLACE, 'LAST'], [[...cells, text]]) };
};

export const renumberCommand: Handler = async (context) => {
  const { orderBy, force, dryRun = false } = context.options;
  const { sample, place } = await readNamedRun(context);
  const result = await renumber(context.session, sample, { orderBy, force }, dryRun);
  const rows = result.changes.map(({ entity, key, from, to }) => [
    entity,
    scopeCell(key),
    from,
    to,
  ]);
  const summary = `${result.renumbered} of ${result.total} rows get another number.`;
  return {
    data: { ...place, ...result, dryRun },
    text:
      (rows.length > 0 ? `${table(['ENTITY', 'KEY', 'FROM', 'TO'], rows)}\n` : '') +
      summary +
      (dryRun ? DRY_RUN_NOTE : ''),
  };
};
