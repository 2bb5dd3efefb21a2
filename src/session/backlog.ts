import { clearTimeout, nextTick, setTimeout } from '../support/timers';

/** No hook is sure to report an answer, so after this long the database is asked for one. */
const SILENCE_MS = 100;

/** The statements that a connection has been sent, and has yet to answer. It answers them in order. */
export class Backlog {
  private sent = 0;
  private answered = 0;
  private onAnswered: (() => void) | undefined;
  /** Settles once the last statement that waits has reached the driver. */
  private line: Promise<unknown> | undefined;
  /** How long a newcomer waits for the line. */
  private patienceMs = 1;

  get size(): number {
    return this.sent - this.answered;
  }

  get isEmpty(): boolean {
    return this.size === 0 && !this.line;
  }

  add(): void {
    this.sent++;
  }

  remove(): void {
    if (this.size > 0) this.answered++;
    if (this.size === 0) this.onAnswered?.();
  }

  /**
   * Adds a statement after those that wait. They may be waiting for this very one, if a hook sent it,
   * so it gives up after a while. That while doubles each time, so no stream can hold them for ever.
   */
  addBehind(): Promise<void> | void {
    if (!this.line) return this.add();
    const { patienceMs } = this;
    return new Promise((resolve) => {
      let isSent = false;
      const send = () => {
        if (!isSent) this.add();
        isSent = true;
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(() => {
        this.patienceMs = Math.max(this.patienceMs, 2 * patienceMs);
        send();
      }, patienceMs);
      void this.inLine(send);
    });
  }

  /** Adds a statement once all others have been answered, unless `check` throws then. */
  addAlone(connection: Connection, check: () => void): Promise<void> {
    return this.inLine(async () => {
      while (this.size > 0 || connection.isInDoubt()) {
        if (this.size === 0 || !(await this.hearsAll())) await this.ask(connection);
        await nextTick();
      }
      check();
      this.add();
    });
  }

  private inLine(send: () => Promise<void> | void): Promise<void> {
    const sending = Promise.resolve(this.line).then(send);
    // A statement that has been let go reaches the driver within the tick.
    const line = sending.then(nextTick, nextTick).then(() => {
      if (this.line === line) [this.line, this.patienceMs] = [undefined, 1];
    });
    this.line = line;
    return sending;
  }

  private hearsAll(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, SILENCE_MS, false);
      this.onAnswered = () => {
        clearTimeout(timer);
        resolve(true);
      };
    });
  }

  private async ask(connection: Connection): Promise<void> {
    const { sent } = this;
    await connection.ask().catch(() => undefined);
    this.answered = Math.max(this.answered, Math.min(sent + 1, this.sent));
  }
}

interface Connection {
  isInDoubt(): boolean;
  /** Sends a statement, whose answer also settles the doubt. */
  ask(): Promise<unknown>;
}
