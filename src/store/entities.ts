import { EntitySchema, type DataSource, type EntitySchemaOptions } from 'typeorm';
import { leaveTablesTo } from '../typeorm/generated-migrations';
import { targetThatHears } from '../typeorm/on-initialize';

export const FIRST_MIGRATION = 'CreateNumberingTables0000000000001';
export const ENTITY_NAMES = { counter: 'NumberingCounter', claim: 'NumberingClaim' };

const id = { type: 'varchar', length: 64, primary: true } as const;
const series = { type: 'text' } as const;

export const COUNTER_COLUMNS = {
  id,
  series,
  scope: { type: 'text' },
  period: { type: 'varchar', length: 32 },
  value: { type: 'bigint' },
  previous: { type: 'bigint' },
  increment: { type: 'bigint' },
} as const;

export const CLAIM_COLUMNS = { id, series, batch: { type: 'varchar', length: 36 } } as const;

export const counterEntity = entity(ENTITY_NAMES.counter, {
  tableName: 'numbering_counter',
  columns: COUNTER_COLUMNS,
  target: targetThatHears(ENTITY_NAMES.counter, protectTables),
});

export const claimEntity = entity(ENTITY_NAMES.claim, {
  tableName: 'numbering_claim',
  columns: CLAIM_COLUMNS,
});

/** Vendure tells entities apart by `name`, which a schema otherwise lacks. */
function entity(
  name: string,
  options: Omit<EntitySchemaOptions<Record<string, unknown>>, 'name'>,
): EntitySchema {
  return Object.assign(new EntitySchema({ name, ...options }), { name });
}

function protectTables({ entityMetadatas, migrations }: DataSource): void {
  const tables = entityMetadatas.filter(({ name }) => Object.values(ENTITY_NAMES).includes(name));
  leaveTablesTo(FIRST_MIGRATION, tables, migrations);
}
