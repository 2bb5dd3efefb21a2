import { transactionLost } from '../errors/write-errors';
import type { Backlog } from '../session/backlog';
import type { Session } from '../session/session';
import { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import { carriesNumberOf, writesTo } from './sent-rows';

/**
 * On MySQL a deadlock rolls the counters back, and a statement that was queued behind it is then
 * committed by itself. So one that stores a number or moves a counter waits until it is alone on
 * the connection, and is refused if the transaction has not lived that long.
 */
export function holdBack(
  session: Session,
  backlog: Backlog,
  open: readonly CallWrite[],
  { query, parameters }: { query: string; parameters?: unknown },
): Promise<void> | void {
  const { runtime, transaction, turns } = session;
  const isSettled = () => !transaction.isInDoubt;
  const isNumbering = transaction.isOpen && (turns.isWorking || open.length > 0);
  if (!isNumbering || (backlog.isEmpty && isSettled())) return backlog.add();
  const { db } = session;
  const statement = Statement.read(query, parameters, db.dialect.flavor);
  if (!statement) return backlog.add();

  const owners = open.filter(
    (write) => write.state === 'ready' && carriesNumberOf(write, statement),
  );
  const isLibrarys =
    turns.isWorking &&
    (runtime.ownsTable(statement.table) ||
      runtime.catalog.sources().some((series) => writesTo(db, statement, series)));
  if (owners.length === 0 && !isLibrarys) return backlog.add();

  let isUndone = false;
  transaction.record({ undo: () => (isUndone = true) });
  const ask = () => transaction.confirm(db) ?? db.dialect.isInTransaction(db);
  return backlog.whenEmpty(ask, isSettled, () => {
    if (owners[0] && owners.every(({ state }) => state === 'undone')) throw owners[0].refusal();
    if (isUndone) throw transactionLost('typeorm-numbering', transaction.loss?.cause);
    backlog.add();
  });
}
