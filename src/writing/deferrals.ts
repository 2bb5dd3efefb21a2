import { suspect } from '../issuing/suspects';
import type { Session } from '../session/session';
import { undivided } from '../session/undivided';
import { announce, finish } from './finish';
import type { Row } from './row';
import { Write } from './write';

/** The rows of one connection's transaction that take their numbers at its commit, in save order. */
export class Deferrals {
  private readonly rows: (() => Row)[] = [];
  private numbered = 0;
  private isClosed = false;

  constructor(private readonly session: Session) {}

  /** Whether a row that is saved now can still be left to the commit. */
  get isOpen(): boolean {
    return this.session.transaction.isOpen && !this.isClosed;
  }

  get isEmpty(): boolean {
    return this.numbered === this.rows.length;
  }

  /** Copies of the rows that wait. */
  get waiting(): Row[] {
    return this.rows.slice(this.numbered).map((copy) => copy());
  }

  /** The write's placeholders then stay in use until the transaction ends. */
  add(write: Write, rows: Row[]): void {
    if (rows.length === 0) return write.releasePlaceholders();
    const { length } = this.rows;
    for (const row of rows) this.rows.push(row.defer());
    const forget = () => {
      this.rows.length = Math.min(length, this.rows.length);
      this.numbered = Math.min(length, this.numbered);
    };
    this.session.transaction.record({ undo: forget, commit: forget });
  }

  /** Rows that are saved from now on take their numbers at once. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    const open = () => (this.isClosed = false);
    this.session.transaction.record({ undo: open, commit: open });
  }

  /** Numbers all rows with one statement for their counters. If that fails, nothing can be committed. */
  async number(): Promise<void> {
    const { session, numbered, isClosed } = this;
    const write = new Write(session);
    this.isClosed = true;
    try {
      await session.turns.takeNext(() => {
        for (const row of this.waiting) write.add(row);
        this.numbered = this.rows.length;
        session.transaction.record({
          undo: (ending) => {
            this.numbered = numbered;
            if (ending === 'failed-commit') suspect(session, write.freshRequests);
            write.changes.undo();
          },
        });
        return undivided(session, write.subject, () => finish(write, write.rows, { isLate: true }));
      });
      await announce(write);
    } catch (error) {
      session.transaction.spoil(write.subject, error);
      throw error;
    } finally {
      this.isClosed = isClosed;
    }
  }
}
