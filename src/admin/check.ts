import { carriedSettings } from '../decorators/settings';
import {
  hiddenRows,
  missingColumn,
  missingSubscriber,
  missingUniqueIndex,
  notTransactional,
  sharedCounter,
} from '../errors/findings';
import { NumberingError } from '../errors/numbering-error';
import { missingTable } from '../errors/setup-errors';
import { describeTable } from '../series/columns/shape';
import { applyShape } from '../series/introspect';
import { repeatsEachPeriod } from '../series/read-number';
import type { TableSeries } from '../series/series';
import type { Session } from '../session/session';
import type { Database } from '../store/database';
import type { Shape } from '../store/shape';
import { readVisibility } from './reading/visibility';
import type { Finding } from './types';

const SUBJECT = 'typeorm-numbering';

/** It asks the database anew each time, since the answers depend on the role and the search path. */
export async function check(session: Pick<Session, 'db' | 'runtime'>): Promise<Finding[]> {
  const { runtime } = session;
  const findings: Finding[] = [...new Set(runtime.catalog.faults.values())];
  // `migration:run` switches subscribers off, but leaves withNumbering's settings on the options.
  if (!runtime.pickSubscriber() && !carriedSettings(runtime.dataSource.options))
    findings.push(missingSubscriber(SUBJECT));
  try {
    findings.push(...(await checkTables(session.db, runtime.catalog.sources())));
  } catch (error) {
    if (!(error instanceof NumberingError)) throw error;
    if (!findings.some(({ code }) => code === error.code)) findings.push(error);
  }
  return findings.map(({ code, message }) => ({ code, message }));
}

async function checkTables(db: Database, all: TableSeries[]): Promise<Finding[]> {
  const { dialect, tables } = db;
  db.schema.server = await dialect.describeServer(db, SUBJECT);
  const findings: Finding[] = [];
  let counters: Shape | undefined;
  for (const { metadata } of [tables.counter, tables.claim]) {
    const shape = await dialect.describeTable(db, metadata);
    if (!shape) findings.push(missingTable(SUBJECT, metadata.tablePath));
    else if (!shape.rollsBack) findings.push(notTransactional(SUBJECT, metadata.tablePath));
    if (metadata === tables.counter.metadata) counters = shape;
  }
  for (const series of all) findings.push(...(await checkSeries(db, series, counters?.schema)));
  return findings;
}

async function checkSeries(
  db: Database,
  series: TableSeries,
  counterSchema: string | undefined,
): Promise<Finding[]> {
  const {
    subject,
    metadata: { tablePath },
    column,
  } = series;
  const shape = await describeTable(db, series.metadata);
  const number = column.metadata.databaseName;
  const needed = [
    column.metadata,
    ...series.scope.map((field) => field.column),
    series.dateColumn?.metadata,
    series.valueColumn?.metadata,
  ];
  const missing = needed.find((one) => one && !shape?.columns.has(one.databaseName));
  if (!shape || missing)
    return [missingColumn(subject, tablePath, missing?.databaseName ?? number)];

  // A table that names its schema has it in its generator's name.
  const isAway =
    !tablePath.includes('.') && counterSchema !== undefined && shape.schema !== counterSchema;
  return [
    checkColumns(db, series, shape),
    shape.isView ? undefined : checkIndex(series, shape),
    shape.rollsBack ? undefined : notTransactional(subject, tablePath),
    isAway ? sharedCounter(subject, String(shape.schema), counterSchema) : undefined,
    (await readVisibility(db, [series])) === 'parts' ? hiddenRows(subject) : undefined,
  ].filter((finding) => finding !== undefined);
}

/** The error that a save would raise, where entity and table cannot be reconciled. */
function checkColumns(db: Database, series: TableSeries, shape: Shape): Finding | undefined {
  try {
    applyShape(db, series, shape);
    for (const field of series.scope) field.checkTransformer();
    const { column, format, values } = series;
    if (column.metadata.transformer && values.type === 'sequential' && !format.options.checkDigit)
      column.write(
        {},
        format.print(format.frame(undefined, {}), 1n).replace(column.range ? /^0+/ : /^$/, ''),
      );
    return undefined;
  } catch (error) {
    if (error instanceof NumberingError) return error;
    throw error;
  }
}

function checkIndex(series: TableSeries, { indexes }: Shape): Finding | undefined {
  const { subject, metadata, column, scope, discriminators } = series;
  const number = column.metadata.databaseName;
  const scopeNames = scope.map((field) => field.column.databaseName);
  const type = discriminators && metadata.discriminatorColumn?.databaseName;
  // Where numbers repeat from period to period, some other column has to stand for the period.
  const needsPeriod = repeatsEachPeriod(series);
  const guards = ({ columns, isUnique }: Shape['indexes'][number]) =>
    isUnique &&
    columns.includes(number) &&
    (needsPeriod ||
      columns.every((name) => name === number || name === type || scopeNames.includes(name)));
  if (indexes.some(guards)) return undefined;
  return missingUniqueIndex(subject, [
    ...scopeNames,
    ...(needsPeriod ? ['a column for the period'] : []),
    number,
  ]);
}
