import { OptionReader } from '../../decorators/option-reader';
import { invalidArgument } from '../../errors/admin-errors';
import type { Series } from '../../series/series';
import type { Session } from '../../session/session';
import { isWhole } from '../reading/read-scope';
import { rulesOf } from '../reading/sample';
import { Scan, type ScanOptions } from '../reading/scan';
import { Selection } from '../reading/selection';
import { readVisibility } from '../reading/visibility';
import type { AuditReport } from '../types';
import { readAccepted } from './accepted-gaps';
import { Explained } from './explained';
import { AuditLog } from './log';
import { auditRandom } from './random';
import { auditSequential } from './sequential';
import { auditUnnumbered } from './unnumbered';
import { auditValues } from './values';

export async function audit(
  session: Session,
  base: Series,
  given: unknown,
  onRows?: ScanOptions['onRows'],
): Promise<AuditReport> {
  const options = new OptionReader(base.subject, given, invalidArgument);
  const scope = options.read('scope', 'an object', (value) => value);
  const period = options.read('period', "text such as '2026'", (value) =>
    typeof value === 'string' || Number.isInteger(value) ? String(value) : undefined,
  );
  const explained = new Explained(base, options);
  const accepted = await readAccepted(session.db, base, options, explained.gaps);
  options.refuseOthers('audit');

  // One scope has one rule, which tells how its periods look.
  const texts = new Selection(base, scope).scope;
  const rules = rulesOf(session);
  const ruled = isWhole(texts) ? await rules.tolerate(base, texts) : undefined;
  const series = ruled ?? base;
  const scan = new Scan(session, series, {
    onRows,
    rules,
    selection: new Selection(series, scope, period),
  });
  const visibility = await readVisibility(session.db, series.sources);
  const log = new AuditLog(series, visibility !== 'all', explained);

  if (series.values.type === 'random') await auditRandom(scan, log);
  else await auditSequential(scan, log, visibility, accepted);
  await auditUnnumbered(scan, log);
  await auditValues(scan, log);
  return log.report(rules.report.badRules);
}
