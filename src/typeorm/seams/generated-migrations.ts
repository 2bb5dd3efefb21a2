import type { EntityMetadata, MigrationInterface, QueryRunner } from 'typeorm';
import { bareTableName } from '../compat';

const TABLE_STATEMENT = /^(CREATE|DROP) TABLE (?:["`][^"`]*["`]\.)*["`]([^"`]*)["`](?: \(|$)/;

/**
 * `migration:generate` writes out every table that the database lacks, even one that the `owner`
 * migration is about to create. This lets such a migration pass over the tables, up and down.
 *
 * Seam "generated SQL": it is in the method's source, one quoted statement for each query().
 */
export function leaveTablesTo(
  owner: string,
  tables: EntityMetadata[],
  migrations: MigrationInterface[],
): void {
  if (!migrations.some(({ name }) => name === owner)) return;
  for (const [at, migration] of migrations.entries()) {
    if (!mayCreate(migration, tables)) continue;
    const passing: MigrationInterface = {
      up: (runner) => migration.up(passingOver(runner, 'CREATE', tables)),
      down: (runner) => migration.down(passingOver(runner, 'DROP', tables)),
    };
    migrations[at] = Object.assign(Object.create(migration) as MigrationInterface, passing);
  }
}

function mayCreate({ up }: { up: unknown }, tables: EntityMetadata[]): boolean {
  const source = String(up);
  return (
    source.includes('CREATE TABLE ') && tables.some((one) => source.includes(bareTableName(one)))
  );
}

function passingOver(runner: QueryRunner, verb: string, tables: EntityMetadata[]): QueryRunner {
  const query = async (...args: Parameters<QueryRunner['query']>): Promise<unknown> => {
    const [, found, name] = TABLE_STATEMENT.exec(args[0]) ?? [];
    const table = found === verb && tables.find((one) => bareTableName(one) === name);
    // The owner may have been faked, or its table dropped since.
    return table && (await runner.hasTable(table.tablePath)) ? [] : runner.query(...args);
  };
  return new Proxy(runner, {
    get: (_, key): unknown => (key === 'query' ? query : Reflect.get(runner, key)),
  });
}
