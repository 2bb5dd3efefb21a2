import type { Context } from '../../issuing/model/context';
import type { StoredNumber, StoredNumbers } from '../../issuing/stored/stored-numbers';
import type { ScopeRules } from '../../series/binding/scope-rules';
import type { StoredRow } from '../../series/table/numbered-table';

/** A row whose value column does not say what its number does. */
export interface WrongValue {
  row: StoredRow;
  /** Absent if the row has no number. */
  number: StoredNumber | undefined;
  expected: string | undefined;
}

/** Compares these rows' value columns with their numbers. It passes over rows that wait, and scopes with a bad rule. */
export async function findWrongValues(
  { placeholders }: Pick<Context, 'placeholders'>,
  reader: StoredNumbers,
  rules: ScopeRules,
  rows: StoredRow[],
): Promise<WrongValue[]> {
  const { series, valueColumn: column } = reader.table;
  const settled = rows.filter(
    ({ text, bareValue }) =>
      column && !placeholders.has(series, text) && !placeholders.has({ column }, bareValue),
  );
  const numbers = new Map((await reader.parseRows(settled)).map((one) => [one.row, one]));
  return settled.flatMap((row) => {
    const number = numbers.get(row);
    const expected = number?.value?.toString();
    const isRight = expected === row.bareValue;
    return isRight || (number && rules.faultOf(series, row.scope) !== undefined)
      ? []
      : { row, number, expected };
  });
}
