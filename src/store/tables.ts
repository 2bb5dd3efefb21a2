import type { DataSource, EntityMetadata } from 'typeorm';
import { entitiesMissing } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { quoteTable, type Quoting } from './sql';
import { ENTITY_NAMES, type CLAIM_COLUMNS, type COUNTER_COLUMNS } from './table-definitions';

/** A table's name and column names, all quoted and ready for SQL. */
type QuotedTable<Columns> = Record<keyof Columns | 'table', string> & { metadata: EntityMetadata };

export interface Tables {
  counter: QuotedTable<typeof COUNTER_COLUMNS>;
  claim: QuotedTable<typeof CLAIM_COLUMNS>;
}

export function findTables(subject: Subject, dataSource: DataSource, dialect: Quoting): Tables {
  function find<Columns>(entity: string): QuotedTable<Columns> {
    const metadata = dataSource.entityMetadatas.find(({ name }) => name === entity);
    if (!metadata) {
      throw entitiesMissing(
        subject,
        Symbol.for('typeorm-numbering.settings') in dataSource.options,
      );
    }
    const columns = metadata.columns.map((one) => [
      one.propertyName,
      dialect.quote(one.databaseName),
    ]);
    const table = quoteTable(dialect, metadata);
    return { ...Object.fromEntries(columns), table, metadata } as QuotedTable<Columns>;
  }
  return { counter: find(ENTITY_NAMES.counter), claim: find(ENTITY_NAMES.claim) };
}
