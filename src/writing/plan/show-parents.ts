import { RestartTask } from '../../session/task';
import type { CallCell } from '../model/call';
import { unloadedParents } from '../model/printed-parents';

/**
 * Shows a cell the parents that these fields print. If one has yet to be loaded, this throws, and
 * the session loads it and restarts the task, whose snapshot is then known to be old.
 */
export function showPrintedParents(cell: CallCell, fieldPaths: readonly string[]): void {
  const { session, unsent, printedParents } = cell.call;
  const needed = unloadedParents(cell, fieldPaths);
  if (needed.every((link) => printedParents.knows(link))) {
    for (const link of needed) printedParents.layOver(session, cell, link);
    return;
  }
  // TypeORM may send one statement for each row, so the first loads the parents of all.
  const likely = [...unsent].flatMap((other) => unloadedParents(other, other.series.fieldPaths));
  throw new RestartTask(async () => {
    if (session.transaction.isOpen) await session.db.lockBeforeReading();
    await printedParents.load(session.db, needed, likely);
  });
}
