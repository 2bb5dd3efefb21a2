import { giveBack, type Receipt } from '../../issuing/counters/release';
import { issue } from '../../issuing/issue';
import type { PlacedRequest, Request } from '../../issuing/model/request';
import { holdersOf } from '../../issuing/stored/find-number';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { NumberedTable } from '../../series/table/numbered-table';
import { writeNumbers, type Change } from '../../series/table/write-numbers';
import { groupBy, zip } from '../../support/collections';
import { higher } from '../../support/integers';
import type { Row } from '../model/cell';
import type { Write } from '../model/change-set';
import { differ } from '../plan/decide';
import { rereadGenerated } from './returned-rows';

/** The new rows that a trigger has stored in another scope than the one that they were numbered in. */
export async function findMisplaced({ step: { db } }: Write, rows: Row[]): Promise<Row[]> {
  const misplaced: Row[] = [];
  for (const [series, some] of groupBy(rows, (row) => row.series)) {
    const table = new NumberedTable(db, series);
    const found = await table.find(
      some.map(({ key, text }) => (key ? table.hasKey(key) : table.hasNumber(text as string))),
    );
    for (const [row, matches] of zip(some, found)) {
      const { scope } = row.fresh as Request;
      let isInScope = matches.length === 0;
      for (const match of matches) isInScope ||= !(await differ(db, series, scope, match.scope));
      if (isInScope) continue;
      if (matches.length === 1) row.key = matches[0]?.key;
      misplaced.push(row);
    }
  }
  return misplaced;
}

/** Takes back the numbers that an INSERT did not store in their runs. Later rows move down to them. */
export async function closeGaps(
  write: Write,
  receipts: Receipt[],
  misplaced: Row[],
): Promise<void> {
  const { step } = write;
  const issued = write.rows.filter(({ fresh }) => fresh);
  const requests = issued.map(({ fresh }) => fresh as PlacedRequest & { text: string });
  const holders = new Map(
    zip<Request, StoredNumber[]>(requests, await holdersOf(step.db, requests)),
  );
  const rows = new Map(zip<Request, Row>(requests, issued));
  const isFree = (request: Request) => {
    const row = rows.get(request);
    return (
      !!row && (misplaced.includes(row) || (row.mayBeAbsent && holders.get(request)?.length === 0))
    );
  };
  // A row can move only if it is sure to be this statement's own.
  const ownHolder = (request: Request) => {
    const [holder, other] = holders.get(request) ?? [];
    return !other && holder?.period !== undefined && !isFree(request) ? holder.row : undefined;
  };
  const valuesOf = (some: Request[]) => some.map(({ value }) => value as bigint);

  const moving: [Row, Omit<Change, 'to'>][] = [];
  for (const receipt of receipts.toReversed()) {
    const taken = receipt.requests.filter(({ value }) => (value as bigint) <= receipt.after.value);
    const fixed = valuesOf(taken.filter((one) => !isFree(one) && !ownHolder(one))).reduce<
      bigint | undefined
    >(higher, undefined);
    const gap = valuesOf(taken.filter(isFree)).find(
      (value) => fixed === undefined || value > fixed,
    );
    if (gap === undefined || !(await giveBack(step.db, receipt, gap - 1n))) continue;
    for (const request of taken) {
      const holder = (request.value as bigint) > gap && ownHolder(request);
      if (holder) moving.push([rows.get(request) as Row, { key: holder.key, from: holder.text }]);
    }
  }
  for (const request of requests.filter(isFree)) {
    const row = rows.get(request) as Row;
    if (misplaced.includes(row)) row.wait({ stale: request.text });
    else row.keep(undefined);
    write.changes.hide(row);
  }

  await issue(
    step,
    moving.map(([{ fresh }]) => fresh as Request),
    { isReissue: true },
  );
  for (const [series, some] of groupBy(moving, ([row]) => row.series))
    await writeNumbers(
      new NumberedTable(step.db, series),
      some.map(([{ text }, change]) => ({ ...change, to: text })),
    );
  await rereadGenerated(write, moving);
}
