import { rowNotFound } from '../../errors/refused-writes';
import { idOfRow } from '../../series/table/numbered-table';
import { NO_NUMBER } from '../../series/table/write-numbers';
import { groupsOf, type NonEmpty } from '../../support/collections';
import type { Cell } from '../model/cell';
import type { Located } from './locate';

// A transaction may save one row through several objects, and each then has a waiting cell. If each
// took a number, all but the last would be gaps. So the first cell gets the number, and the others
// are its aliases and only show it.

export interface Alias {
  cell: Cell;
  /** The cell that numbers the row. */
  original: Cell;
}

/** With `mayHaveChanged`, the caller may have deleted a row, and a new one may have its key. */
export function splitAliases(
  located: Located[],
  mayHaveChanged: boolean,
): { distinct: Located[]; aliases: Alias[] } {
  const distinct: Located[] = [];
  const aliases: Alias[] = [];
  for (const ofRow of groupsOf(located, ({ cell, row }) => idOfRow(cell.series, row))) {
    const [first, ...others] = withoutDeleted(ofRow, mayHaveChanged);
    if (!first) continue;
    const { text } = first.row;
    // A later save may know that the stored number is no longer the row's.
    if (text && others.some(({ cell }) => cell.waiting?.stale === text))
      first.cell.wait({ stale: text });
    distinct.push(first);
    for (const { cell } of others) aliases.push({ cell, original: first.cell });
  }
  return { distinct, aliases };
}

/** A deleted row may leave its key to a new one. The cells before the last INSERT then have no row any more. */
function withoutDeleted(ofRow: NonEmpty<Located>, mayHaveChanged: boolean): Located[] {
  const isInsert = ({ cell }: Located) => cell.origin === 'insert';
  // Within one call no row is deleted, so two new rows with one key mean that TypeORM has reported
  // a wrong key.
  const unsupplied = ofRow.filter((one) => isInsert(one) && one.cell.waiting?.given === undefined);
  if (!mayHaveChanged && unsupplied.length > 1) throw rowNotFound(ofRow[0].cell.series.subject);

  const lastInsert = Math.max(0, ofRow.findLastIndex(isInsert));
  for (const { cell } of ofRow.slice(0, lastInsert)) cell.keep(NO_NUMBER);
  return ofRow.slice(lastInsert);
}
