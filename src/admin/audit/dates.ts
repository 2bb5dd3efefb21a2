import type { Run } from '../../issuing/model/run';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { onlyMeaning } from '../../series/columns/stored-dates';
import { ascending } from '../../support/collections';
import { numberOrDigits } from '../../support/integers';
import type { AuditLog } from './log';

/** Finds the rows of a chronological series that are dated before a lower number. */
export class DateOrder {
  private readonly runs = new Map<string, { run: Run; rows: [value: bigint, time: number][] }>();

  add({ run, row }: StoredNumber, value: bigint): void {
    const moment = onlyMeaning(run.series.dateColumn?.momentsIn(row.date) ?? []);
    if (!moment) return;
    if (!this.runs.has(run.id)) this.runs.set(run.id, { run, rows: [] });
    this.runs.get(run.id)?.rows.push([value, moment.toMillis()]);
  }

  logFalls(log: AuditLog): void {
    for (const { run, rows } of this.runs.values()) {
      const spelt = (time: number) =>
        new Date(time)
          .toISOString()
          .slice(0, run.series.dateColumn?.kind === 'date' ? 10 : undefined);
      let latest = -Infinity;
      for (const [value, time] of rows.sort(
        ([a, early], [b, late]) => ascending(a, b) || early - late,
      )) {
        if (time < latest)
          log.add('outOfOrder', run, {
            value: numberOrDigits(value),
            date: spelt(time),
            latest: spelt(latest),
          });
        else latest = time;
      }
    }
  }
}
