import { DateTime } from 'luxon';
import { periodsBetween } from '../../format/calendar';
import type { Reset } from '../../format/reset';
import { lockRows, readRows } from '../../store/counters';
import { chunks, groupsOf, zip } from '../../support/collections';
import type { Context } from '../context';
import { runsOf } from '../run';
import type { Edited, Evidence } from './evidence';
import { LATEST, wallClockOf } from './latest-date';

// No index finds a scope's counters, and a search of the table would read those of all scopes. So
// the library asks for each period in which the scope's latest rule may have counted.

/** For how many years it looks for a back-dated run that has no row left. Other resets get one. */
const YEARS_BACK: Partial<Record<Reset, number>> = { yearly: 10, quarterly: 3, monthly: 2 };
const IDS_AT_ONCE = 10_000;

/** Values by period. */
export type Counters = Map<string, bigint>;

/** Each scope's counters, by the id of its mark. With `locks`, it waits for whoever is moving them. */
export async function countersOfScopes(
  context: Pick<Context, 'db' | 'clock'>,
  scopes: Edited[],
  evidence: Map<string, Evidence>,
  locks: boolean,
): Promise<Map<string, Counters>> {
  const { db } = context;
  const all = new Map(scopes.map(({ mark }) => [mark.id, new Map<string, bigint>()]));
  for (const alike of groupsOf(scopes, ({ history }) => history)) {
    const { subject } = alike[0].mark.series;
    const likely = likelyPeriods(context, alike[0]);
    for (const some of chunks(alike, Math.ceil(IDS_AT_ONCE / likely.length))) {
      const places = some.flatMap(({ mark }) => {
        const withRows = new Set(evidence.get(mark.id)?.highest.keys());
        const periods = [...new Set([...likely, ...withRows])];
        return periods.map((period) => ({ ...mark, period, mark, hasRows: withRows.has(period) }));
      });
      const ids = (await runsOf(db, places)).map(({ id }) => id);
      const seen = await readRows(db, subject, ids);
      // Locking a row that does not exist would lock a gap. A snapshot may hide the counter of a row.
      const existing = ids.filter((id, at) => seen.has(id) || places[at]?.hasRows);
      const rows = locks ? await lockRows(db, subject, existing) : seen;
      for (const [{ mark, period }, id] of zip(places, ids)) {
        const value = rows.get(id)?.value;
        if (value !== undefined) all.get(mark.id)?.set(period, value);
      }
    }
  }
  return all;
}

function likelyPeriods({ clock }: Pick<Context, 'clock'>, { mark: { series }, history }: Edited) {
  const { reset, fiscalYearStart } = history.rule.stored;
  if (!reset) return ['', LATEST];
  const isDated = series.declaration.date !== undefined;
  const since = DateTime.utc(history.year).minus(
    isDated ? { years: YEARS_BACK[reset] ?? 1 } : { days: 2 },
  );
  const until = wallClockOf(clock.momentFor(series)).plus(isDated ? { years: 1 } : { days: 2 });
  const noted = history.periods.filter((period) => history.rule.hasPeriod(period));
  return [...periodsBetween(since, until, reset, fiscalYearStart), ...noted, LATEST];
}
