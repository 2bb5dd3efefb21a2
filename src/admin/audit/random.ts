import { identify } from '../../issuing/stored/find-number';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { getOrCreate } from '../../support/collections';
import type { Scan } from '../reading/scan';
import type { AuditLog } from './log';

/** 52 bits of an id: eight bytes a row find every repeat, and a second look rules out chance. */
const fingerprint = (id: string) => parseInt(id.slice(0, 13), 16);

export async function auditRandom(scan: Scan, log: AuditLog): Promise<void> {
  const { db } = scan.session;
  const fingerprints: number[] = [];
  for await (const [source, page] of scan.readNumbers()) {
    for (const number of await identify(db, page)) {
      const { reason, period, id } = number;
      if (reason !== undefined) log.addUnparsed(source, number);
      if (period !== undefined) fingerprints.push(fingerprint(id));
    }
  }
  const repeated = new Set(
    Float64Array.from(fingerprints)
      .sort()
      .filter((one, at, all) => one === all[at - 1]),
  );
  if (repeated.size === 0) return;

  const counts = new Map<string, Pick<StoredNumber, 'run' | 'text'> & { count: number }>();
  for await (const [, page] of scan.readNumbers()) {
    for (const { id, run, text } of await identify(db, page)) {
      if (!repeated.has(fingerprint(id))) continue;
      getOrCreate(counts, id, () => ({ run, text, count: 0 })).count++;
    }
  }
  for (const { run, text, count } of counts.values())
    if (count > 1) log.add('duplicates', run, { value: text, count });
}
