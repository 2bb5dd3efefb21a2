import type { QueryRunner } from 'typeorm';
import { wrapMethod } from './wrap';

/** What pg answers to one statement. To a text of several, it answers with a list of these. */
interface Answer {
  /** The server's own word for what it has done, such as `START` or `SAVEPOINT`. */
  command?: string;
  rows?: unknown[];
}

/**
 * Seam "answers": `query()` returns only a part of what pg has answered, and nothing for a text of
 * several statements. But it passes all of it to `broadcastAfterQueryEvent()`.
 */
export class AnswerSeam {
  /** Whether the server has answered the opening statement of the transaction by beginning one. */
  hasBegunTransaction = false;
  private heard: Answer[] | undefined;

  constructor({ broadcaster }: QueryRunner, transaction: { readonly isOpen: boolean }) {
    wrapMethod(broadcaster, 'broadcastAfterQueryEvent', (fire, ...event) => {
      const [, , , , , raw] = event as unknown[];
      const answers = [raw ?? []].flat() as Answer[];
      this.heard?.push(...answers);
      // The last statement outside a transaction is the one that opens it.
      if (!transaction.isOpen) this.hasBegunTransaction = answers.some(isBeginning);
      fire(...event);
    });
  }

  /** Returns the answer to each statement of a text. Nobody else may use the connection meanwhile. */
  async collect(send: () => Promise<unknown>): Promise<Answer[]> {
    this.heard = [];
    try {
      await send();
      return this.heard;
    } finally {
      this.heard = undefined;
    }
  }
}

const isBeginning = ({ command }: Answer) => command === 'START' || command === 'BEGIN';
