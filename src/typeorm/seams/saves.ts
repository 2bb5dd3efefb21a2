import type { DataSource, EntityManager } from 'typeorm';
import { wrapMethod } from './wrap';

const PERSISTING = ['save', 'remove', 'softRemove', 'recover'] as const;

type Persisting = Record<(typeof PERSISTING)[number], (...args: unknown[]) => Promise<unknown>>;

/** Seam "saves": these methods of a manager open a transaction, unless they find one open. */
export function aroundSaves(
  dataSource: DataSource,
  around: (save: () => Promise<unknown>, manager: EntityManager) => Promise<unknown>,
): void {
  const follow = (manager: EntityManager) => {
    const inTurn = (save: Persisting['save'], ...args: unknown[]) =>
      around(() => save(...args), manager);
    for (const name of PERSISTING) wrapMethod(manager as Persisting, name, inTurn);
    return manager;
  };
  follow(dataSource.manager);
  wrapMethod(dataSource, 'createEntityManager', (create, runner) => follow(create(runner)));
}
