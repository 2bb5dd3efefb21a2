import type { Ending } from '../session/journal';
import type { Session } from '../session/session';
import { addOnce, remove } from '../support/collections';
import { andThen, isPending, type Eventually } from '../support/eventually';
import { canCallsPause, type Hook } from '../typeorm/calls';
import { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import type { Deferrals } from './deferrals';
import { guard } from './guard';
import { catchUp, quietly, refuseStranded, returnUnstored, suspect } from './repair';
import { carriesNumberOf, followWaitingRows } from './sent-rows';
import { canWait } from './settle';

/** A call that another hook fails outside a transaction never reports back; this bounds what is kept. */
const MAX_OPEN = 1_000;

/** Entities whose call may end without a word, so that only their next save shows that it has. */
const unfinished = new WeakMap<object, CallWrite>();

/** Follows what becomes of the calls on one connection, and takes back what a failed one has done. */
export class Outcomes {
  /** Between their plan and their first after-hook. */
  private readonly open: CallWrite[] = [];
  /** They may have left placeholders in a table. */
  private readonly unsafe: CallWrite[] = [];

  constructor(
    private readonly session: Session,
    private readonly deferrals: Deferrals,
  ) {}

  get isSettled(): boolean {
    return this.open.length + this.unsafe.length === 0;
  }

  writeOf(entity: object | undefined): CallWrite | undefined {
    if (this.open.length === 0) return undefined;
    return this.open.findLast((write) => (entity ? write.writes(entity) : write.unseen.length > 0));
  }

  /** Within a new call's turn: clears away earlier calls that are now known to be over. */
  beforeCall(hooks: Hook[]): Eventually<void> {
    this.closeIdle();
    const again: CallWrite[] = [];
    for (const { entity, isInsert, snapshot } of hooks) {
      const earlier =
        entity && (isInsert || snapshot) && (this.writeOf(entity) ?? unfinished.get(entity));
      // Its last call never finished, so the number on it is not the caller's.
      if (earlier) addOnce(again, earlier);
    }
    for (const earlier of again) earlier.changes.undo();
    for (const earlier of this.open) earlier.staying = [];
    const confirmed = this.session.transaction.confirm(this.session.db);
    if (this.open.length === 0) return confirmed;
    return andThen(confirmed, async () => {
      await this.buryDead((write) => again.includes(write));
      for (const earlier of again) remove(this.open, earlier);
    });
  }

  opened(write: CallWrite): void {
    const { transaction, runtime } = this.session;
    write.state = 'ready';
    if (!write.expectsAfterHook) return;
    write.onSilence = () => void this.statementFailed(write.unanswered?.statement, undefined);
    if (this.open.push(write) > MAX_OPEN) this.open.shift();
    if (write.holdsPlaceholders) this.unsafe.push(write);
    if (transaction.isOpen)
      transaction.record({
        undo: (ending) => this.rolledBack(write, ending),
        commit: () => this.committed(write),
      });
    write.isListed =
      !transaction.isOpen ||
      runtime.dataSource.subscribers.length > 1 ||
      write.series.some(({ metadata }) => metadata.listeners.length > 0);
    if (write.isListed) for (const { entity } of write.rows) unfinished.set(entity, write);
  }

  async neverOpened(write: CallWrite): Promise<void> {
    write.undo();
    write.releasePlaceholders();
    await returnUnstored(this.session.db, write.receipts.splice(0)).catch(() => undefined);
  }

  written(write: CallWrite): void {
    write.state = 'written';
    this.close(write);
  }

  settled(write: CallWrite): void {
    remove(this.unsafe, write);
  }

  /** Its rows are written, and may hold placeholders or another scope's numbers. */
  unsettled(write: CallWrite, error: unknown): void {
    const { transaction } = this.session;
    transaction.spoil(write.series[0]?.subject ?? '', error);
    if (transaction.isOpen) return;
    for (const row of write.rows)
      if (row.stage.is === 'waiting' || (write.mayConflict && row.fresh)) write.changes.hide(row);
    this.forget(write);
    void catchUp(this.session);
  }

  /** Throws, or rejects, if the statement must not be sent. */
  statementStarts(sql: string, parameters: unknown): Eventually<void> {
    if (this.open.length === 0) return;
    const statement = Statement.read(sql, parameters, this.session.db.dialect.flavor);
    if (!statement || this.session.runtime.ownsTable(statement.table)) return;
    const live = this.open.filter(({ state }) => state === 'ready');
    let checked: Eventually<void> = undefined;
    for (const write of live)
      checked = andThen(checked, () => this.admit(write, sql, statement, live.length > 1));
    return checked;
  }

  statementSucceeded(sql: string, result: unknown): void {
    for (const write of this.open) {
      if (write.unanswered?.sql !== sql) continue;
      write.unanswered.noteKeys?.(result);
      write.hasUpserted ||= write.mayConflict;
      write.unanswered = undefined;
    }
  }

  /** The promise is for the repair. `statement` is absent where a read has failed. */
  statementFailed(statement: Statement | undefined, error: unknown): Promise<void> | undefined {
    const live = this.open.filter(({ state }) => state === 'ready');
    if (live.length === 0) return undefined;
    const isOwn = (write: CallWrite) =>
      !!statement && (carriesNumberOf(write, statement) || !!write.unanswered?.noteKeys);
    const owners = live.filter(isOwn);
    for (const write of owners.length > 0 ? owners : live)
      write.isDoomed ||= !!statement || write.sawInsert;
    for (const write of live) write.unanswered = undefined;
    suspect(
      this.session,
      owners.flatMap((write) => write.freshRequests),
      error,
    );
    const [owner, rival] = owners;
    if (owner && !rival) return this.repair(owner);
    // The call goes on if the statement was not its own, so the connection must first go quiet.
    this.session.turns.take(() => this.buryDead()).catch(() => undefined);
    return undefined;
  }

  /** Runs within a turn, before a statement that may commit. */
  async beforeCommit(): Promise<void> {
    const { turns, db } = this.session;
    this.closeIdle();
    // On a shared connection, a call that is still open may be another caller's.
    await this.buryDead(() => !turns.isShared);
    for (const write of [...this.unsafe]) await refuseStranded(db, write.rows);
  }

  /** TypeORM is done with the connection, so every call on it has ended. */
  released(): Promise<void> | undefined {
    const end = () => {
      this.closeIdle();
      for (const write of [...this.open]) {
        write.undo();
        this.forget(write);
      }
    };
    return this.session.turns.idle()?.then(end) ?? void end();
  }

  private admit(
    write: CallWrite,
    sql: string,
    statement: Statement,
    hasRivals: boolean,
  ): Eventually<void> {
    const refuse = (error: unknown) => {
      if (hasRivals && !carriesNumberOf(write, statement)) write.isDoomed = true;
      else void this.repair(write);
      throw error;
    };
    const send = () => {
      const noteKeys = write.hasWaitingRows
        ? followWaitingRows(write, statement, hasRivals)
        : undefined;
      if (noteKeys || !write.unanswered?.noteKeys) write.unanswered = { sql, statement, noteKeys };
    };
    try {
      const checked = guard(write, statement, hasRivals);
      return isPending(checked) ? checked.then(send, refuse) : send();
    } catch (error) {
      return refuse(error);
    }
  }

  /** For a call that has certainly failed. */
  private repair(write: CallWrite): Promise<void> {
    const { transaction, db } = this.session;
    write.undo();
    this.close(write);
    const buried = quietly(this.session, async () => {
      await transaction.confirm(db);
      await this.bury(write);
    });
    return Promise.all([buried, catchUp(this.session)]).then(() => undefined);
  }

  /** With the connection quiet, a call that has nothing else to wait for is over. */
  private async buryDead(isKnownDead: (write: CallWrite) => boolean = () => false): Promise<void> {
    const { db, runtime, transaction } = this.session;
    const live = this.open.filter(({ state }) => state === 'ready');
    const canPause = live.length > 0 && canCallsPause(runtime.dataSource);
    const dead = live.filter((write) => write.isDoomed || !canPause || isKnownDead(write));
    if (dead.length === 0) return;
    await transaction.confirm(db);
    // A statement that waits for a lock has only been given up on. This one is answered after it.
    const pending = dead.map(({ unanswered }) => unanswered);
    if (pending.some(Boolean)) await db.query('SELECT 1', []);
    const stopped = dead.filter(
      ({ state, unanswered }, at) => state === 'ready' && unanswered === pending[at],
    );
    for (const write of stopped.reverse()) await this.bury(write);
  }

  private async bury(write: CallWrite): Promise<void> {
    const { transaction, db } = this.session;
    write.undo();
    write.unanswered = undefined;
    if (!transaction.isOpen) this.forget(write);
    // Its rows may have been stored around numbers that were not.
    if (write.hasUpserted && write.inTransaction && write.receipts.length > 0)
      transaction.spoil(write.series[0]?.subject ?? '', undefined);
    // A row that it did write gets its number like any other.
    const written = this.deferrals.isOpen ? write.rows.filter((row) => canWait(write, row)) : [];
    if (written.length > 0) this.deferrals.add(write, written);
    // On PostgreSQL the transaction may have failed, and then takes the numbers back itself.
    if (write.inTransaction && (db.dialect.survivesFailure || !transaction.hasFailed))
      await returnUnstored(db, write.receipts.splice(0));
  }

  private closeIdle(): void {
    if (this.open.length > 0)
      for (const write of this.open.filter(({ isIdle }) => isIdle)) this.close(write);
  }

  private rolledBack(write: CallWrite, ending: Ending): void {
    // A deferred constraint fails no statement but the COMMIT.
    if (ending === 'failed-commit') suspect(this.session, write.freshRequests);
    if (ending !== 'unknown') write.changes.forgetGeneratedKeys();
    write.receipts = [];
    // A call that is still under way will find its numbers gone, and take others.
    const isUnderWay = write.state === 'ready' && this.session.turns.isShared;
    write.undo();
    this.forget(write);
    if (isUnderWay && this.open.push(write) > MAX_OPEN) this.open.shift();
  }

  private committed(write: CallWrite): void {
    // On a shared connection the commit may be a neighbour's, with this call still under way.
    if (!this.session.turns.isShared || write.state !== 'ready') return this.forget(write);
    write.hasUpserted = false;
    for (const receipt of write.receipts) receipt.isUncommitted = false;
  }

  private forget(write: CallWrite): void {
    this.close(write);
    remove(this.unsafe, write);
    write.releasePlaceholders();
  }

  private close(write: CallWrite): void {
    write.unanswered = undefined;
    remove(this.open, write);
    if (write.isListed) for (const { entity } of write.rows) unfinished.delete(entity);
    write.isListed = false;
  }
}
