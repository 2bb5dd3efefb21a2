/** Follows a dotted path; `undefined` as soon as a segment is missing. */
export function valueAt(root: unknown, path: string): unknown {
  let value = root;
  for (const segment of path.split('.')) {
    if (value === null || typeof value !== 'object') return undefined;
    const owner = value as Record<string, unknown>;
    // TypeORM keeps a loaded lazy relation here; reading the property itself would run a query.
    value = owner[`__${segment}__`] ?? owner[segment];
  }
  return value;
}
