import type { Frame } from '../../format/parts';
import type { Highest } from '../../issuing/adoption';
import type { Request } from '../../issuing/request';
import type { Run } from '../../issuing/run';
import { ScopeColumn } from '../../series/scope-column';
import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import { LAST_TEXT, fingerprintOf, readNotes, writeNote } from './run-notes';

// Where no row holds a run's last number, last() prints it again with the fields of the caller's
// sample. The number may have had other fields, so that text counts only if something proves it.

/** A run's last value, printed by the rule that issued it. */
export interface Reprint {
  series: Series;
  frame: Frame;
  text: string;
}

/** The fields that may differ between two numbers of one run. */
const changingFields = ({ format, scope }: Series): string[] =>
  format.fieldPaths.filter((path) => !scope.some(({ name }) => name === path));

function isOfScopeParent({ scope }: Series, path: string): boolean {
  return scope.some((field) => {
    const relation = field instanceof ScopeColumn && field.column.relationMetadata;
    return relation && path.startsWith(`${relation.propertyPath}.`);
  });
}

/** `next()` calls this for the last number that it has issued. */
export async function noteLastText(db: Database, request: Request | undefined): Promise<void> {
  const { run, text } = request ?? {};
  if (!run || text === undefined) return;
  const { values } = run.series;
  if (values.type === 'sequential' && !values.cache && changingFields(run.series).length > 0)
    await writeNote(db, LAST_TEXT, run, fingerprintOf(text));
}

export async function hasProvenFields(
  db: Database,
  run: Run,
  { series, frame, text }: Reprint,
  highestRow: Highest['last'],
): Promise<boolean> {
  const changing = changingFields(series);
  if (changing.length === 0) return true;
  // All rows of the run have one parent, so an earlier row shows whether its field has been edited.
  const areOfParent = changing.every((path) => isOfScopeParent(series, path));
  if (areOfParent && highestRow && highestRow.text === series.format.print(frame, highestRow.value))
    return true;
  const [noted] = await readNotes(db, LAST_TEXT, [run]);
  return noted === fingerprintOf(text);
}
