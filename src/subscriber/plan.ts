import { objectTwice } from '../errors/refused-writes';
import { issue } from '../issuing/issue';
import type { Request } from '../issuing/request';
import { UNSETTLED } from '../series/scope-field';
import { parentCanSetScope, type TableSeries } from '../series/series';
import { viewOf } from '../series/view';
import { addOnce, groupBy } from '../support/collections';
import { andThen, type Eventually } from '../support/eventually';
import { choosePlaceholders } from './placeholders';
import { planInsert } from './plan-insert';
import { planUpdates, type Update } from './plan-update';
import { checkSupplied, type Row } from './row';
import type { Write } from './write';

interface Work {
  updates: Update[];
  /** Numbers that `update()` sets. */
  supplied: Request[];
  /** Rows that need a placeholder. */
  waiting: Row[];
}

/** Does all that can be done before TypeORM writes, and leaves the numbers on the entities. */
export function plan(write: Write): Eventually<void> {
  const work = readHooks(write);
  const { updates, supplied, waiting } = work;
  const lookedUp = updates.length + supplied.length > 0 ? planStored(write, work) : undefined;
  return andThen(lookedUp, () => {
    // They have been read, and the write lives until its transaction ends.
    write.call.hooks = [];
    return andThen(write.issue(write.rows), () => {
      if (waiting.length > 0) choosePlaceholders(write, waiting);
      for (const row of write.rows) write.show(row, row.later?.placeholder ?? row.text);
    });
  });
}

/** Plans the new rows, and sorts out the rest. */
function readHooks(write: Write): Work {
  const { call, session } = write;
  const { catalog } = session.runtime;
  const updates: Update[] = [];
  const supplied: Request[] = [];
  const waiting: Row[] = [];
  const waitingSeries: string[] = [];
  const inserted = call.hooks.length > 1 ? new Set<object>() : undefined;

  for (const hook of call.hooks) {
    const { isInsert, entity, snapshot } = hook;
    const allSeries = catalog.seriesOf(hook.metadata);
    if (
      isInsert &&
      entity &&
      allSeries[0] &&
      inserted &&
      inserted.size === inserted.add(entity).size
    ) {
      throw objectTwice(allSeries[0].subject);
    }
    for (const series of allSeries) {
      if (!entity) {
        if (parentCanSetScope(series)) addOnce(write.unseen, series);
      } else if (isInsert || snapshot) {
        const row: Row = {
          series,
          entity,
          view: viewOf(series, entity, snapshot),
          isNew: isInsert,
          text: undefined,
          scope: undefined,
          request: undefined,
          later: undefined,
        };
        write.add(row);
        if (snapshot) updates.push({ row, hook, snapshot });
        else if (planInsert(write, row, waitingSeries.includes(series.name))) {
          waiting.push(row);
          addOnce(waitingSeries, series.name);
        }
      } else {
        const request = suppliedByUpdate(write, series, entity);
        if (request) supplied.push(request);
      }
    }
  }
  return { updates, supplied, waiting };
}

async function planStored(write: Write, { updates, supplied, waiting }: Work): Promise<void> {
  await issue(write.session, supplied);
  for (const [series, some] of groupBy(updates, ({ row }) => row.series))
    for (const row of await planUpdates(write, series, some)) waiting.push(row);
}

/** `update()` shows no row. A number that it sets is noted if its values also give the run. */
function suppliedByUpdate(
  { requests }: Write,
  series: TableSeries,
  values: object,
): Request | undefined {
  if (typeof series.column.metadata.getEntityValue(values) === 'function') return undefined;
  const given = series.column.read(values);
  if (given === undefined) return undefined;
  checkSupplied(series, given);
  const scope = series.scope.map((field) => field.read(values));
  if (scope.includes(undefined) || scope.includes(UNSETTLED)) return undefined;
  if (requests.read(series, values, given).period === undefined) return undefined;
  return requests.supplied(series, values, scope as (string | null)[], given);
}
