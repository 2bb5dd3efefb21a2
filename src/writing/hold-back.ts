import { transactionLost } from '../errors/write-errors';
import type { Backlog } from '../session/backlog';
import type { Session } from '../session/session';
import { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import { carriesNumberOf, writesTo } from './sent-rows';

/**
 * A statement that is queued behind a rollback would be stored, while its counter is not. On MySQL,
 * any statement may deadlock, and so be a rollback. So one that stores a number or moves a counter
 * waits until it is alone on the connection, and is refused if its work has been undone by then.
 */
export function holdBack(
  session: Pick<Session, 'db' | 'runtime' | 'transaction' | 'turns'>,
  backlog: Backlog,
  open: readonly CallWrite[],
  { query, parameters }: { query: string; parameters?: unknown },
): Promise<void> | void {
  const { runtime, transaction, turns } = session;
  const isSettled = () => !transaction.isInDoubt;
  const isNumbering = transaction.isOpen && (turns.isWorking || open.length > 0);
  const isSafe = !isNumbering || (backlog.isEmpty && isSettled());
  if (isSafe && !turns.isUndercut) return backlog.add();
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

  let isUndone = turns.isUndercut;
  transaction.record({ undo: () => (isUndone = true) });
  const ask = async () => transaction.confirm(db) ?? db.dialect.isInTransaction(db);
  return backlog.whenEmpty(ask, isSettled, () => {
    if (owners[0] && owners.every(({ state }) => state === 'undone')) throw owners[0].refusal();
    if (isUndone) throw transactionLost('typeorm-numbering', transaction.loss?.cause);
    backlog.add();
  });
}
