import { transactionLost } from '../errors/write-errors';
import type { Session } from '../session/session';
import { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import { mayHoldRowOf, writesTo } from './sent-rows';

type Connection = Pick<Session, 'backlog' | 'db' | 'runtime' | 'transaction' | 'turns'>;

/**
 * A statement that is queued behind a rollback would be stored, while its counter is not. On MySQL,
 * any statement may deadlock, and so be a rollback. So one that stores a number or moves a counter
 * waits until it is alone on the connection, and is refused if its work has been undone by then.
 */
export function holdBack(
  session: Connection,
  open: readonly CallWrite[],
  { query, parameters }: { query: string; parameters?: unknown },
): Promise<void> | void {
  const { backlog, transaction, turns } = session;
  const isNumbering = transaction.isOpen && (turns.isWorking || open.length > 0);
  const mayBeOvertaken = isNumbering && backlog && (!backlog.isEmpty || transaction.isInDoubt);
  if (!mayBeOvertaken && !turns.isUndercut) return backlog?.addBehind();

  const { db } = session;
  const statement = Statement.read(query, parameters, db.dialect.flavor);
  const owners = open.filter(
    (write) => statement && write.state === 'ready' && mayHoldRowOf(write, statement),
  );
  const isOwn = !!statement && owners.length === 0 && isLibrarys(session, statement);
  const lost = () => transactionLost('typeorm-numbering', transaction.loss?.cause);
  if (isOwn && turns.isUndercut) throw lost();
  if (!backlog || (!isOwn && owners.length === 0)) return backlog?.addBehind();

  const { undoings } = transaction;
  const connection = {
    isInDoubt: () => transaction.isInDoubt,
    ask: async () => transaction.confirm(db) ?? db.dialect.isInTransaction(db),
  };
  return backlog.addAlone(connection, () => {
    if (owners[0] && owners.every(({ state }) => state === 'undone')) throw owners[0].refusal();
    if (transaction.undoings > undoings) throw lost();
  });
}

function isLibrarys({ db, runtime, turns }: Connection, statement: Statement): boolean {
  if (!turns.isWorking) return false;
  const numbered = runtime.catalog.sources();
  return runtime.ownsTable(statement.table) || numbered.some((one) => writesTo(db, statement, one));
}
