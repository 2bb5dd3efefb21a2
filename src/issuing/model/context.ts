import type { Clock } from '../../series/clock';
import type { Placeholders } from '../../session/placeholders';
import type { Runtime } from '../../session/runtime/runtime';
import type { Transaction } from '../../session/transaction';
import type { Database } from '../../store/database';

/**
 * What a session and a task have in common. Code that needs no `begin()` takes this, and works with
 * either. It may still write.
 */
export interface Context {
  readonly clock: Clock;
  readonly db: Database;
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  readonly placeholders: Placeholders;
}

export type DatabaseAndClock = Pick<Context, 'db' | 'clock'>;
