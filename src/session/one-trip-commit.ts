import { numberNotReturned } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { driverErrorOf, isServerError } from '../store/database';
import { literalOf } from '../store/dialects/postgres-literal';
import type { Sql } from '../store/sql';
import { discardConnection, hasPgClient } from '../typeorm/connection';
import type { AnswerSeam } from '../typeorm/seams/answers';
import type { QuerySeam } from '../typeorm/seams/runners';
import { followFailure, type FollowedSession } from './follow-statement';

// A counter stays locked from its UPDATE until the COMMIT, and so for a round trip. PostgreSQL
// takes both as one text, which spares that wait. But whoever looks for a COMMIT would miss that
// one, and after an error the text may have failed before its COMMIT or in it. So the text is sent
// only where nobody is known to look, and after an error the database is asked.

const SAVEPOINT = 'numbering_commit';
const NO_TRANSACTION = '25P01';

/** One COMMIT of the caller's, which the library may send together with a statement of its own. */
export class OneTripCommit {
  isDone = false;

  constructor(
    private readonly session: FollowedSession,
    private readonly seam: QuerySeam,
    private readonly answers: AnswerSeam,
  ) {}

  /** Whether the text would do just what the caller's COMMIT does, and deceive nobody. */
  get isSafe(): boolean {
    const { seam, answers, session } = this;
    // A query hook or a wrapper of `query()` must see the COMMIT by itself.
    if (seam.isCovered || seam.callsBack) return false;
    // A test package may have turned the transaction into a savepoint, and must do the same to its
    // COMMIT. A stand-in for pg, as that of PGlite, may give only a text's last answer.
    return answers.hasBegunTransaction && hasPgClient(session.runner);
  }

  /**
   * Runs a statement and commits, and returns the statement's row. If the statement fails, the
   * transaction stays open as it was before. Call this inside a task.
   */
  async sendAfter<Row>(subject: Subject, sql: Sql): Promise<Row> {
    const { transaction } = this.session;
    transaction.assertNotRollbackOnly();
    const text = `SAVEPOINT ${SAVEPOINT}; ${sql(literalOf)}; COMMIT`;
    const [, answer] = await this.answers.collect(() => this.send(text));
    transaction.end('commit');
    this.isDone = true;
    if (!answer?.rows?.[0]) throw numberNotReturned(subject);
    return answer.rows[0] as Row;
  }

  private async send(text: string): Promise<void> {
    try {
      await this.seam.send(text);
    } catch (error) {
      const isOpen = await this.undoIfStillOpen();
      if (!isOpen) await followFailure(this.session, [{ kind: 'commit' }], error);
      throw error;
    }
  }

  /** Tries to go back to the savepoint, and learns from that whether the transaction is still open. */
  private async undoIfStillOpen(): Promise<boolean> {
    const { runner, transaction } = this.session;
    try {
      await this.seam.send(`ROLLBACK TO SAVEPOINT ${SAVEPOINT}`);
      return true;
    } catch (error) {
      if (driverErrorOf(error).code === NO_TRANSACTION) return false;
      if (isServerError(error)) {
        // The text has not even begun, so there is no such savepoint.
        transaction.isAborted = true;
        return true;
      }
      // The transaction may still be open, and nobody must commit its row without a number.
      await discardConnection(runner);
      return false;
    }
  }
}
