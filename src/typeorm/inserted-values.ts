import { dataSourceOf, type Column } from './compat';
import type { Statement } from './statement';

/**
 * What TypeORM would bind for each column of a PostgreSQL INSERT of one row, apart from `except` and
 * from those that it leaves to their defaults. `undefined` if it would write any SQL around a value.
 */
export function insertedValues(
  { metadata, values: [values = {}], runner }: Statement,
  except: Column,
): [Column, unknown][] | undefined {
  const { driver } = dataSourceOf(runner);
  const bound: [Column, unknown][] = [];
  for (const column of metadata.columns) {
    if (column === except || !column.isInsert || column.generationStrategy === 'increment')
      continue;
    const held: unknown = column.getEntityValue(values);
    if (typeof held === 'function') return undefined;
    const value: unknown = column.isDiscriminator
      ? metadata.discriminatorValue
      : driver.preparePersistentValue(held, column);
    if (value === undefined && !column.isVersion) continue;
    if (typeof value === 'function' || driver.spatialTypes.includes(column.type)) return undefined;
    bound.push([column, value === undefined ? 1 : value]);
  }
  return bound;
}
