import type { QueryResult } from 'typeorm';
import type { StatementChanges } from '../model/statement-changes';

/** What differs between an INSERT and an UPDATE. `writeNumbered` calls these in this order. */
export interface Verb {
  /** Refuses what the statement cannot do, and lets cells wait that are better numbered after it. */
  adjustPlan?(changes: StatementChanges): Promise<void>;
  /** Takes the number inside the statement itself. Returns `undefined` if it cannot, and has sent nothing. */
  sendInline?(changes: StatementChanges): Promise<QueryResult | undefined>;
  /** Puts the numbers into the statement, and sends it. */
  send(changes: StatementChanges): Promise<QueryResult>;
  /** Whether the database may have stored something else than it was sent, without an error. */
  isInDoubt(changes: StatementChanges): boolean;
  /** Asks the table what was stored, and mends or refuses any difference. */
  verify(changes: StatementChanges, result: QueryResult): Promise<void>;
  updateEntities(changes: StatementChanges, result: QueryResult): void;
}
