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
