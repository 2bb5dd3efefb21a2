import { strandedPlaceholder } from '../errors/refused-writes';
import { returnUnstored } from '../issuing/receipts';
import { catchUp } from '../issuing/suspects';
import { NumberedTable } from '../series/numbered-table';
import type { Session } from '../session/session';
import { groupBy } from '../support/collections';
import { canCallsPause } from '../typeorm/calls';
import type { CallWrite } from './call-write';
import type { Deferrals } from './deferrals';
import { finish } from './finish';
import type { OpenCalls } from './open-calls';
import { canWait } from './settle';
import { Write } from './write';

/** Takes back what the failed calls on one connection have done. */
export class Repair {
  constructor(
    private readonly session: Session,
    private readonly open: OpenCalls,
    private readonly deferrals: Deferrals,
  ) {}

  /** For a call that has certainly failed. */
  async failed(write: CallWrite): Promise<void> {
    const { transaction, turns, db } = this.session;
    write.undo();
    this.open.close(write);
    const takenBack = turns.repair(async () => {
      await transaction.confirm(db);
      await this.takeBack(write);
    });
    await Promise.all([takenBack, catchUp(this.session)]);
  }

  /** With the connection quiet, a call that has nothing else to wait for has failed. Call it within a turn. */
  async stopped(isKnownStopped: (write: CallWrite) => boolean = () => false): Promise<void> {
    const { db, runtime, transaction } = this.session;
    const { live } = this.open;
    const canPause = live.length > 0 && canCallsPause(runtime.dataSource);
    const silent = live.filter((write) => write.isDoomed || !canPause || isKnownStopped(write));
    if (silent.length === 0) return;
    await transaction.confirm(db);
    // A statement that waits for a lock has only been given up on. This one is answered after it.
    const pending = silent.map(({ unanswered }) => unanswered);
    if (pending.some(Boolean)) await db.query('SELECT 1', []);
    const stopped = silent.filter(
      ({ state, unanswered }, at) => state === 'ready' && unanswered === pending[at],
    );
    for (const write of stopped.reverse()) await this.takeBack(write);
  }

  /** A caller may catch a failed save and commit; a placeholder must not get through that way. */
  async beforeCommit(): Promise<void> {
    const { turns, db } = this.session;
    this.open.closeIdle();
    // On a shared connection, a call that is still open may be another caller's.
    await this.stopped(() => !turns.isShared);
    const marked = this.open.unsafe
      .flatMap(({ rows }) => rows)
      .filter(({ placeholder }) => placeholder !== undefined);
    for (const [series, some] of groupBy(marked, (row) => row.series)) {
      const table = new NumberedTable(db, series);
      const found = await table.find(
        some.map(({ placeholder }) => table.hasNumber(placeholder as string)),
      );
      if (found.flat().length > 0) throw strandedPlaceholder(series.subject);
    }
  }

  /** A call whose transaction ended before it ran cannot roll back the rows that it did store. */
  private async replacePlaceholders({ holdsPlaceholders, rows }: CallWrite): Promise<void> {
    if (!holdsPlaceholders) return;
    const stranded = new Write(this.session);
    // The key on an entity whose INSERT has failed may be another row's.
    stranded.mayConflict = true;
    for (const row of rows) if (row.stage.is === 'waiting') stranded.add(row.copy());
    await finish(stranded, stranded.rows, { isLate: true });
  }

  private async takeBack(write: CallWrite): Promise<void> {
    const { transaction, db } = this.session;
    write.undo();
    write.unanswered = undefined;
    if (!transaction.isOpen) {
      await this.replacePlaceholders(write).catch(() => undefined);
      this.open.release(write);
    }
    // Its rows may have been stored around numbers that were not.
    if (write.hasUpserted && write.inTransaction && write.receipts.length > 0)
      transaction.spoil(write.subject, undefined);
    // A row that it did write gets its number like any other.
    const written = this.deferrals.isOpen ? write.rows.filter((row) => canWait(write, row)) : [];
    if (written.length > 0) this.deferrals.add(write, written);
    // On PostgreSQL the transaction may have failed, and then takes the numbers back itself.
    if (write.inTransaction && (db.dialect.survivesFailure || !transaction.hasFailed))
      await returnUnstored(db, write.receipts.splice(0));
  }
}
