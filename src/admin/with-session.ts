import type { DataSource, EntityManager } from 'typeorm';
import { notSetUp } from '../errors/setup-errors';
import { Session } from '../session/session';
import { dataSourceOf } from '../typeorm/compat';

/** Uses the caller's connection if there is one, and otherwise borrows one to the primary. */
export async function withSession<Result>(
  source: EntityManager | DataSource,
  work: (session: Session) => Promise<Result>,
): Promise<Result> {
  // Read each time: typeorm-transactional makes `manager` follow the current transaction.
  const manager = 'manager' in source ? source.manager : source;
  const dataSource = dataSourceOf(manager);
  if (!dataSource.isInitialized) {
    throw notSetUp(
      'numbering',
      'the DataSource is not initialized',
      'Await its initialize() first',
    );
  }
  if (manager.queryRunner) return work(Session.of(manager.queryRunner));
  const runner = dataSource.createQueryRunner('master');
  try {
    return await work(Session.of(runner));
  } finally {
    await runner.release();
  }
}
