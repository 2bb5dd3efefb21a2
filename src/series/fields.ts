import type { FieldTexts } from '../format/parts';
import { valueAt } from '../support/property-path';

/** The texts of those `{property}` fields that the entity has a printable value for. */
export function fieldsOf(paths: readonly string[], entity: object): FieldTexts {
  const fields: Record<string, string> = {};
  for (const path of paths) {
    const value = valueAt(entity, path);
    if (/^(string|bigint|boolean)$/.test(typeof value) || Number.isFinite(value))
      fields[path] = String(value);
  }
  return fields;
}
