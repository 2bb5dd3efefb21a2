import { inOrder, isPending, type Eventually } from '../support/eventually';
import { setImmediate } from '../support/timers';
import { awaitsQueryHooks } from '../typeorm/runner';
import { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import { guard } from './guard';
import { carriesNumberOf, followWaitingRows, mayHoldRowOf } from './sent-rows';
import { refuseIfUndone } from './undone-calls';
import type { Writer } from './writer';

/** Shows a statement to the open calls. It throws, or rejects, if the statement must not be sent. */
export function admitToCalls(writer: Writer, sql: string, parameters: unknown): Eventually<void> {
  const { open, session } = writer;
  if (open.all.length === 0) return;
  const statement = Statement.read(sql, parameters, session.dialect.flavor);
  if (!statement || session.runtime.ownsTable(statement.table)) return;
  refuseIfUndone(open.all, statement);
  const { live } = open;
  const admitted = inOrder(live, (write) => admit(writer, write, statement, live.length > 1));
  if (isPending(admitted)) return admitted.then(() => refuseIfUndone(open.all, statement));
}

function admit(
  writer: Writer,
  write: CallWrite,
  statement: Statement,
  hasRivals: boolean,
): Eventually<void> {
  const refuse = (error: unknown) => {
    if (hasRivals && !carriesNumberOf(write, statement)) write.isDoomed = true;
    else void writer.repair.failed(write);
    throw error;
  };
  const send = () => noteSent(writer, write, statement, hasRivals);
  try {
    const checked = guard(write, statement, hasRivals);
    return isPending(checked) ? checked.then(send, refuse) : send();
  } catch (error) {
    return refuse(error);
  }
}

function noteSent(
  { open, outcomes, session }: Writer,
  write: CallWrite,
  statement: Statement,
  hasRivals: boolean,
): void {
  const isAlone = open.all.length === 1 && !session.turns.isWorking;
  write.hasSentRows ||= (isAlone ? mayHoldRowOf : carriesNumberOf)(write, statement);
  const noteKeys = write.hasWaitingRows
    ? followWaitingRows(write, statement, hasRivals)
    : undefined;
  if (noteKeys || !write.unanswered?.noteKeys) write.unanswered = { statement, noteKeys };
  // A call that has paused has no turn, whose end would do this.
  if (write.hasSentRows && !awaitsQueryHooks(session.runner))
    setImmediate(() => outcomes.wentQuiet(write));
}
