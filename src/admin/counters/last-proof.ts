import type { Frame } from '../../format/parts';
import type { Request } from '../../issuing/model/request';
import type { Run } from '../../issuing/model/run';
import type { Highest } from '../../issuing/stored/highest';
import { ScopeColumn } from '../../series/columns/scope-column';
import type { ScopeField } from '../../series/columns/scope-field';
import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import { LAST_TEXT, fingerprintOfText, readNotes, writeNote } from './run-notes';

// Where no row holds a run's last number, last() prints it again with the fields and the date of
// the caller's sample. The number may have had others, so that text counts only if something proves
// it.

/** A run's last value, printed by the rule that issued it. */
export interface Reprint {
  series: Series;
  frame: Frame;
  hasSampleDate: boolean;
  text: string;
}

/** Whether callers date the numbers, and two numbers of one run may print different dates. */
export const takesDateFromSample = ({ declaration, format, reset }: Series): boolean =>
  declaration.date !== undefined && format.changesWithin(reset);

/** The fields that may differ between two numbers of one run. */
const changingFields = ({ format, scope }: Series): string[] =>
  format.fieldPaths.filter((path) => !scope.some((field) => isValueOf(field, path)));

/** A format may name a scope's join column, or the key of the parent that it points to. */
function isValueOf(field: ScopeField, path: string): boolean {
  if (!(field instanceof ScopeColumn)) return path === field.name;
  const { propertyPath, relationMetadata, referencedColumn } = field.column;
  const parentKey = `${relationMetadata?.propertyPath}.${referencedColumn?.propertyPath}`;
  return path === propertyPath || path === parentKey;
}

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
  const { series } = run;
  if (series.values.type === 'random' || series.values.cache) return;
  if (takesDateFromSample(series) || changingFields(series).length > 0)
    await writeNote(db, LAST_TEXT, run, fingerprintOfText(text));
}

export async function proveReprint(
  db: Database,
  run: Run,
  reprint: Reprint,
  highestRow: Highest['last'],
): Promise<boolean> {
  if (!reprint.hasSampleDate && hasFieldsOfRun(reprint, highestRow)) return true;
  const [noted] = await readNotes(db, LAST_TEXT, [run]);
  return noted === fingerprintOfText(reprint.text);
}

/** All rows of a run have one parent, so an earlier row shows whether the parent's field is still the same. */
function hasFieldsOfRun({ series, frame }: Reprint, row: Highest['last']): boolean {
  const isAsInRow = !!row && row.text === series.format.print(frame, row.value);
  return changingFields(series).every((path) => isAsInRow && isOfScopeParent(series, path));
}
