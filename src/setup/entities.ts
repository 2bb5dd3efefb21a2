import { EntitySchema, type DataSource, type EntitySchemaOptions } from 'typeorm';
import {
  CLAIM_COLUMNS,
  COUNTER_COLUMNS,
  ENTITY_NAMES,
  FIRST_MIGRATION,
} from '../store/table-definitions';
import { leaveTablesTo } from '../typeorm/seams/generated-migrations';
import { readOnlyRecord } from '../typeorm/seams/on-initialize';
import { install } from '../writing/install';

export const counterEntity = entity(ENTITY_NAMES.counter, {
  tableName: 'numbering_counter',
  columns: COUNTER_COLUMNS,
  target: readOnlyRecord(ENTITY_NAMES.counter, takeOn),
});

export const claimEntity = entity(ENTITY_NAMES.claim, {
  tableName: 'numbering_claim',
  columns: CLAIM_COLUMNS,
  target: readOnlyRecord(ENTITY_NAMES.claim),
});

/** Vendure tells entities apart by `name`, which a schema otherwise lacks. */
function entity(
  name: string,
  options: Omit<EntitySchemaOptions<Record<string, unknown>>, 'name'>,
): EntitySchema {
  return Object.assign(new EntitySchema({ name, ...options }), { name });
}

function takeOn(dataSource: DataSource): void {
  const { entityMetadatas, migrations } = dataSource;
  const tables = entityMetadatas.filter(({ name }) => Object.values(ENTITY_NAMES).includes(name));
  leaveTablesTo(FIRST_MIGRATION, tables, migrations);
  install(dataSource);
}
