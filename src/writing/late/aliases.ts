import { rowNotFound } from '../../errors/refused-writes';
import { idOfRow } from '../../series/table/numbered-table';
import { groupsOf } from '../../support/collections';
import type { Cell, Waiting } from '../model/cell';
import type { Located } from './locate';

const isNew = ([{ origin }]: Located) => origin === 'insert';
const stageOf = ([{ stage }]: Located) => stage as Waiting;

/** Several objects may stand for one stored row. The first gets the number, and the others show it. */
export function withoutTwins(
  located: Located[],
  isLate: boolean,
): [Located[], [twin: Cell, first: Cell][]] {
  const distinct: Located[] = [];
  const twins: [Cell, Cell][] = [];
  for (const all of groupsOf(located, ([{ series }, stored]) => idOfRow(series, stored))) {
    // Within one call, TypeORM must have reported a wrong key. Only a supplied number finds several rows.
    const unsupplied = all.filter((one) => isNew(one) && stageOf(one).given === undefined);
    if (!isLate && unsupplied.length > 1) throw rowNotFound(all[0][0].series.subject);
    // A row that was deleted has left its key to the last one that was inserted.
    const inserted = all.findLastIndex(isNew);
    for (const [gone] of all.slice(0, Math.max(0, inserted))) gone.keep(undefined);
    const [first, ...others] = all.slice(Math.max(0, inserted)) as [Located, ...Located[]];
    const [cell, { text }] = first;
    // A later save may know that the stored number is no longer the row's.
    if (text && others.some((one) => stageOf(one).stale === text))
      cell.wait({ ...cell.stage, stale: text });
    distinct.push(first);
    for (const [twin] of others) twins.push([twin, cell]);
  }
  return [distinct, twins];
}
