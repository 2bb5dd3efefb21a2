import { isSkipped } from '../../issuing/model/request-builder';
import type { RunKey } from '../../issuing/model/run';
import { onlyMeaning } from '../../series/columns/stored-dates';
import { NO_OVERLAY } from '../../series/overlay';
import { periodAt } from '../../series/read-number';
import { describeKey, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { allOf } from '../../store/sql';
import { letWritesFinish, type Scan } from '../reading/scan';
import type { AuditLog } from './log';

/** Lists the rows without a number that `skip` does not excuse. */
export async function auditUnnumbered(scan: Scan, log: AuditLog): Promise<void> {
  const {
    session: { db },
    series,
    selection,
  } = scan;
  for (const source of series.sources) {
    const table = new NumberedTable(db, source);
    for await (const page of table.readPages(
      allOf(table.lacksNumber(), selection.inScope(table)),
    )) {
      const keyed: (RunKey & { row: StoredRow })[] = [];
      for (const row of page)
        keyed.push({
          row,
          series: source,
          scope: row.scope,
          period: await findPeriod(scan, source, row),
        });
      let rows = await selection.filter(db, keyed, (found) => found);
      if (source.declaration.skip) {
        const entities = await loadEntities(
          table,
          rows.map(({ row }) => row.key),
        );
        rows = rows.filter(
          (_, at) =>
            entities[at] && !isSkipped(source, { entity: entities[at], overlay: NO_OVERLAY }),
        );
      }
      if (rows.length > 0 && !log.isFull('unnumbered')) {
        await letWritesFinish();
        const again = await table.findByKeys(rows.map(({ row }) => row.key));
        rows = rows.filter((_, at) => again[at] && again[at].text === undefined);
      }
      for (const found of rows)
        log.add('unnumbered', found, {
          entity: source.metadata.name,
          key: describeKey(source, found.row.key),
        });
    }
  }
}

async function findPeriod(
  scan: Scan,
  source: TableSeries,
  { scope, date }: StoredRow,
): Promise<string> {
  const series = source.declaration.perScope ? await scan.rules.tolerate(source, scope) : source;
  const moment =
    series?.reset && series.dateColumn && onlyMeaning(series.dateColumn.momentsIn(date));
  return series && moment ? periodAt(series, () => moment) : '';
}
