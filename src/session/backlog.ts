import { setImmediate } from '../support/timers';

/** The statements that a connection has been sent, and has yet to answer. It answers them in order. */
export class Backlog {
  private sent = 0;
  private answered = 0;
  private held = 0;
  private line: Promise<unknown> | undefined;

  get isEmpty(): boolean {
    return this.answered === this.sent && this.held === 0;
  }

  add(): void {
    this.sent++;
  }

  remove(): void {
    if (this.answered < this.sent) this.answered++;
  }

  /**
   * Runs `send` once every other statement has been answered, and `isSettled` agrees. It waits by
   * `ask`, which must send a statement, because no hook is sure to report an answer.
   */
  whenEmpty(
    ask: () => Promise<unknown>,
    isSettled: () => boolean,
    send: () => void,
  ): Promise<void> {
    this.held++;
    const sending = Promise.resolve(this.line).then(async () => {
      try {
        while (this.answered < this.sent || !isSettled()) {
          // A statement that has just been let go must reach the driver first.
          await new Promise((resolve) => setImmediate(resolve));
          const { sent } = this;
          await ask().catch(() => undefined);
          this.answered = Math.max(this.answered, Math.min(sent + 1, this.sent));
        }
        send();
      } finally {
        this.held--;
      }
    });
    this.line = sending.catch(() => undefined);
    return sending;
  }
}
