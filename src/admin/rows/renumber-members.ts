import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { historyOf, type Histories } from '../../issuing/history/history-rows';
import type { Context } from '../../issuing/model/context';
import type { Run } from '../../issuing/model/run';
import { StoredNumbers, type StoredNumber } from '../../issuing/stored/stored-numbers';
import { PRESENT_ERA } from '../../series/history/history';
import { mustLoadEntity, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { idOfKey, type NumberedTable } from '../../series/table/numbered-table';
import { spanOf, touches } from '../../series/table/period-sql';
import { allOf } from '../../store/sql';
import { ascending } from '../../support/collections';
import { MAX_INT64 } from '../../support/integers';
import type { Column } from '../../typeorm/compat';
import { splitOffFirst, type FirstRows } from './first-rows';
import { readKeysInOrder } from './order';

/** A row of the run that is being renumbered. */
export interface Member extends StoredNumber {
  source: TableSeries;
  entity?: object | undefined;
}

export interface NewOrder {
  /** Without them, the rows stay in the order of their numbers. */
  columns: Column[] | undefined;
  first: FirstRows | undefined;
}

/** `rows` locks each member. `latest` also sees past a snapshot that the caller's transaction may have. */
type MemberLock = 'none' | 'rows' | 'latest';

/** Reads the rows of a run, in their new order. */
export async function readMembers(
  { db, placeholders }: Pick<Context, 'db' | 'placeholders'>,
  run: Run,
  histories: Histories,
  { columns: order, first }: NewOrder,
  lock: MemberLock,
): Promise<Member[]> {
  const span = spanOf(run.series, run.period);
  const hasPast = historyOf(run, histories)?.hasPast;
  const ending = lock === 'latest' ? db.dialect.pastSnapshotClause : '';
  const members: Member[] = [];
  const ranks = new Map<string, number>();
  for (const source of run.series.sources) {
    const reader = new StoredNumbers(db, source, span?.start.year ?? 0, { histories });
    const { table } = reader;
    const where = allOf(table.inScopes([run.scope]), hasPast ? undefined : touches(table, span));
    const isMember = ({ run: { id }, period, text }: StoredNumber) =>
      id === run.id && period !== undefined && !placeholders.has(source, text);
    for await (const page of reader.readPages(where, ending)) {
      const seen = page.filter(isMember);
      // A row may have been deleted or moved before it could be locked.
      const numbers = lock === 'none' ? seen : (await lockAndReread(reader, seen)).filter(isMember);
      members.push(...(await loadMembers(table, numbers)));
    }
    const keys = order ? await readKeysInOrder(table, where, order, ending) : [];
    keys.forEach((key, at) => ranks.set(idOfKey(key), at));
  }
  const rankOf = ({ row }: Member) => ranks.get(idOfKey(row.key)) ?? Infinity;
  if (order) members.sort((a, b) => ascending(rankOf(a), rankOf(b)));
  const { named, others } = first ? splitOffFirst(members, first) : { named: [], others: members };
  return [...named, ...(order ? others : sortByNumber(run, others))];
}

async function lockAndReread(
  reader: StoredNumbers,
  numbers: StoredNumber[],
): Promise<StoredNumber[]> {
  const keys = numbers.map(({ row }) => row.key);
  const rows = await reader.table.findByKeys(keys, { lock: true });
  return reader.parseRows(rows.filter((row) => row !== undefined));
}

async function loadMembers(table: NumberedTable, numbers: StoredNumber[]): Promise<Member[]> {
  const source = table.series;
  const keys = numbers.map(({ row }) => row.key);
  const entities = mustLoadEntity(source) ? await loadEntities(table, keys) : [];
  return numbers.map((number, at) => ({ ...number, source, entity: entities[at] }));
}

function sortByNumber(run: Run, members: Member[]): Member[] {
  const unread = members.find(({ value }) => value === undefined);
  if (unread && members.some(({ value }) => value !== undefined))
    throw invalidArgument(
      run.series.subject,
      `${show(unread.text)} cannot be read, so its place in the run is not known`,
      'Add its format to formerFormats, or give orderBy',
    );
  // Values do not tell the order of rows from before and after a restart, but their rules do.
  const hasRestart = members.some(({ stretch }) => stretch && stretch.era !== PRESENT_ERA);
  const ageOf = ({ stretch }: Member) =>
    hasRestart && stretch ? stretch.order : Number.MAX_SAFE_INTEGER;
  const valueOf = ({ value }: Member) => (typeof value === 'bigint' ? value : MAX_INT64);
  return members.sort((a, b) => ageOf(a) - ageOf(b) || ascending(valueOf(a), valueOf(b)));
}
