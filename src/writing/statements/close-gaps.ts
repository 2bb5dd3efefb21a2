import { lowerCounter, type Allocation } from '../../issuing/counters/release';
import { issue } from '../../issuing/issue';
import type { Request, RunRequest } from '../../issuing/model/request';
import { findRowsWithNumbers } from '../../issuing/stored/find-number';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { NumberedTable } from '../../series/table/numbered-table';
import { writeNumbers, type NumberChange } from '../../series/table/write-numbers';
import { groupBy, zip } from '../../support/collections';
import { higher } from '../../support/integers';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import { differ } from '../plan/decide';
import { rereadGenerated } from './returned-rows';

/** The new rows that a trigger has stored in another scope than the one that they were numbered in. */
export async function findMisplaced({ task: { db } }: ChangeSet, cells: Cell[]): Promise<Cell[]> {
  const misplaced: Cell[] = [];
  for (const [series, some] of groupBy(cells, (cell) => cell.series)) {
    const table = new NumberedTable(db, series);
    const found = await table.find(
      some.map(({ key, text }) => (key ? table.hasKey(key) : table.hasNumber(text as string))),
    );
    for (const [cell, matches] of zip(some, found)) {
      const { scope } = cell.fresh as Request;
      let isInScope = matches.length === 0;
      for (const match of matches) isInScope ||= !(await differ(db, series, scope, match.scope));
      if (isInScope) continue;
      if (matches.length === 1) cell.key = matches[0]?.key;
      misplaced.push(cell);
    }
  }
  return misplaced;
}

/** Takes back the numbers that an INSERT did not store in their runs. Later rows move down to them. */
export async function closeGaps(
  changes: ChangeSet,
  allocations: Allocation[],
  misplaced: Cell[],
): Promise<void> {
  const { task } = changes;
  const issued = changes.cells.filter(({ fresh }) => fresh);
  const requests = issued.map(({ fresh }) => fresh as RunRequest & { text: string });
  const holders = new Map(
    zip<Request, StoredNumber[]>(requests, await findRowsWithNumbers(task.db, requests)),
  );
  const cells = new Map(zip<Request, Cell>(requests, issued));
  const isFree = (request: Request) => {
    const cell = cells.get(request);
    return (
      !!cell &&
      (misplaced.includes(cell) || (cell.mayBeAbsent && holders.get(request)?.length === 0))
    );
  };
  // A row can move only if it is sure to be this statement's own.
  const ownHolder = (request: Request) => {
    const [holder, other] = holders.get(request) ?? [];
    return !other && holder?.period !== undefined && !isFree(request) ? holder.row : undefined;
  };
  const valuesOf = (some: Request[]) => some.map(({ value }) => value as bigint);

  const moving: [Cell, Omit<NumberChange, 'to'>][] = [];
  for (const allocation of allocations.toReversed()) {
    const taken = allocation.requests.filter(
      ({ value }) => (value as bigint) <= allocation.after.value,
    );
    const fixed = valuesOf(taken.filter((one) => !isFree(one) && !ownHolder(one))).reduce<
      bigint | undefined
    >(higher, undefined);
    const gap = valuesOf(taken.filter(isFree)).find(
      (value) => fixed === undefined || value > fixed,
    );
    if (gap === undefined || !(await lowerCounter(task.db, allocation, gap - 1n))) continue;
    for (const request of taken) {
      const holder = (request.value as bigint) > gap && ownHolder(request);
      if (holder) moving.push([cells.get(request) as Cell, { key: holder.key, from: holder.text }]);
    }
  }
  for (const request of requests.filter(isFree)) {
    const cell = cells.get(request) as Cell;
    if (misplaced.includes(cell)) cell.wait({ stale: request.text });
    else cell.keep(undefined);
    changes.edits.clearOnEntity(cell);
  }

  await issue(
    task,
    moving.map(([{ fresh }]) => fresh as Request),
    { isReissue: true },
  );
  for (const [series, some] of groupBy(moving, ([cell]) => cell.series))
    await writeNumbers(
      new NumberedTable(task.db, series),
      some.map(([{ text }, change]) => ({ ...change, to: text })),
    );
  await rereadGenerated(changes, moving);
}
