import { describeKey } from '../../series/series';
import { numberOrDigits } from '../../support/integers';
import type { Scan } from '../reading/scan';
import { findWrongValues, type WrongValue } from '../reading/wrong-values';
import type { AuditLog } from './log';

/** Lists the rows whose value column disagrees with their number. */
export async function auditValues(scan: Scan, log: AuditLog): Promise<void> {
  const { session, selection, rules } = scan;
  for (const source of scan.series.sources) {
    const reader = scan.readerOf(source);
    const { table } = reader;
    if (!table.valueColumn || scan.withRightValues.has(source)) continue;
    const runOf = ({ row, number }: WrongValue) =>
      number?.run ?? { series: source, scope: row.scope, period: '' };
    for await (const page of table.readPages(selection.inScope(table))) {
      const found = await findWrongValues(session, reader, rules, page);
      for (const wrong of await selection.filter(session.db, found, runOf)) {
        const { row, expected } = wrong;
        log.add('wrongValues', runOf(wrong), {
          entity: source.metadata.name,
          key: describeKey(source, row.key),
          stored: row.bareValue === undefined ? null : numberOrDigits(row.bareValue),
          expected: expected === undefined ? null : numberOrDigits(expected),
        });
      }
    }
  }
}
