import type { AfterQueryEvent } from 'typeorm';
import type { Request } from '../issuing/request';
import { catchUp, suspect } from '../issuing/suspects';
import type { Ending } from '../session/journal';
import type { Session } from '../session/session';
import { addOnce, remove } from '../support/collections';
import { andThen, type Eventually } from '../support/eventually';
import type { Hook } from '../typeorm/calls';
import type { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import type { OpenCalls } from './open-calls';
import type { Repair } from './repair';
import { carriesNumberOf } from './sent-rows';

/** Follows what becomes of the calls on one connection, and hands the failed ones to `Repair`. */
export class Outcomes {
  constructor(
    private readonly session: Session,
    private readonly open: OpenCalls,
    private readonly repair: Repair,
  ) {}

  /** Within a new call's turn: clears away earlier calls that are now known to be over. */
  beforeCall(hooks: Hook[]): Eventually<void> {
    const { open } = this;
    open.closeIdle();
    const again: CallWrite[] = [];
    for (const { entity, isInsert, snapshot } of hooks) {
      const earlier = entity && (isInsert || snapshot) && open.lastOf(entity);
      // Its last call never finished, so the number on it is not the caller's.
      if (earlier) addOnce(again, earlier);
    }
    for (const earlier of again) earlier.changes.undo();
    for (const earlier of open.all) {
      // From here on, a statement that looks like an earlier call's may be this one's.
      earlier.staying = [];
      earlier.isRevoked = false;
    }
    const confirmed = this.session.transaction.confirm(this.session.db);
    if (open.all.length === 0) return confirmed;
    return andThen(confirmed, async () => {
      await this.repair.stopped((write) => again.includes(write));
      for (const earlier of again) remove(open.all, earlier);
    });
  }

  planned(write: CallWrite): void {
    const { transaction, runtime } = this.session;
    write.state = 'ready';
    if (!write.expectsAfterHook) return;
    const mayEndUnseen =
      !transaction.isOpen ||
      runtime.dataSource.subscribers.length > 1 ||
      write.series.some(({ metadata }) => metadata.listeners.length > 0);
    this.open.add(write, mayEndUnseen);
    if (transaction.isOpen)
      transaction.record({
        undo: (ending) => this.rolledBack(write, ending),
        commit: () => this.committed(write),
      });
  }

  /** Its rows are written, and may hold placeholders, another scope's numbers, or `revoked` ones. */
  unsettled(write: CallWrite, revoked: Request[], error: unknown): void {
    const { transaction } = this.session;
    suspect(this.session, revoked);
    transaction.spoil(write.subject, error);
    if (transaction.isOpen) return;
    for (const row of write.rows)
      if (row.stage.is === 'waiting' || (write.mayConflict && row.fresh)) write.changes.hide(row);
    this.open.forget(write);
    void catchUp(this.session);
  }

  /** A shared connection holds no statement back, so those sent behind a rollback are refused. */
  rollbackIs(stage: 'sent' | 'answered'): void {
    for (const write of this.open.live) write.isRevoked = stage === 'sent';
  }

  statementSucceeded(answer: AfterQueryEvent): void {
    for (const write of this.open.awaiting(answer)) {
      write.unanswered?.noteKeys?.(answer.rawResults);
      write.hasUpserted ||= write.mayConflict;
      write.unanswered = undefined;
    }
  }

  /** The promise is for the repair. `statement` is absent where a read has failed. */
  statementFailed(
    statement: Statement | undefined,
    awaiting: CallWrite[],
    error?: Error,
    live = this.open.live,
  ): Promise<void> | undefined {
    if (live.length === 0) return undefined;
    const isOwn = (write: CallWrite) =>
      !!statement &&
      (carriesNumberOf(write, statement) ||
        (awaiting.includes(write) && !!write.unanswered?.noteKeys));
    const owners = live.filter(isOwn);
    for (const write of owners.length > 0 ? owners : live)
      write.isDoomed ||= !!statement || write.sawInsert;
    for (const write of awaiting) write.unanswered = undefined;
    for (const write of live) write.failure ??= error;
    suspect(
      this.session,
      owners.flatMap((write) => write.freshRequests),
      error,
    );
    const [owner, rival] = owners;
    if (owner && !rival) return this.repair.failed(owner);
    // The call goes on if the statement was not its own, so the connection must first go quiet.
    this.session.turns.take(() => this.repair.stopped()).catch(() => undefined);
    return undefined;
  }

  /** Some drivers report no failure. By now another call may have been given the statement's number. */
  wentQuiet(write: CallWrite): void {
    if (write.state === 'ready' && write.unanswered)
      void this.statementFailed(write.unanswered.statement, [write], undefined, [write]);
  }

  /** TypeORM is done with the connection, so every call on it has ended. */
  released(): Promise<void> | undefined {
    const end = () => {
      this.open.closeIdle();
      for (const write of [...this.open.all]) {
        write.undo();
        this.open.forget(write);
      }
    };
    return this.session.turns.idle()?.then(end) ?? void end();
  }

  private rolledBack(write: CallWrite, ending: Ending): void {
    const isUnderWay = write.state === 'ready' && !write.isIdle;
    // A deferred constraint fails no statement but the COMMIT. After a loss, SQLite runs what was queued.
    if (ending === 'failed-commit' || (ending === 'loss' && isUnderWay))
      suspect(this.session, write.freshRequests);
    if (ending !== 'unknown') write.changes.forgetGeneratedKeys();
    write.receipts = [];
    write.undo();
    if (write.isIdle || !this.open.all.includes(write)) return this.open.forget(write);
    this.open.release(write);
    if (!isUnderWay) return;
    // On a shared connection the rollback may be a neighbour's, and `settle` takes other numbers.
    write.isRevoked = !this.session.turns.isShared || write.hasSentRows;
  }

  private committed(write: CallWrite): void {
    if (write.state === 'written' || write.isIdle) return this.open.forget(write);
    if (write.state === 'undone') return this.open.release(write);
    // The commit was a neighbour's, and this call is still under way.
    write.hasUpserted = false;
    for (const receipt of write.receipts) receipt.isUncommitted = false;
  }
}
