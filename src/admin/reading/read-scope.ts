import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import type { Series } from '../../series/series';
import type { ScopeTexts } from '../../store/keys';

/** A scope with `undefined` for each value that is not given. */
export type PartialScope = readonly (string | null | undefined)[];

export const isWhole = (scope: PartialScope): scope is ScopeTexts => !scope.includes(undefined);

/** Reads a scope as reports name it, such as `{ tenantId: 7 }`. Each value may also be its text. */
export function readScope({ subject, scope }: Series, given: unknown): PartialScope {
  const names = scope.map(({ name }) => name);
  const fix = names.length > 0 ? `Use ${names.join(', ')}` : 'Leave the scope out';
  if (typeof given !== 'object' || given === null || Array.isArray(given))
    throw invalidArgument(subject, `the scope is ${show(given)}`, `Pass an object. ${fix}`);
  const values = new Map<string, unknown>(Object.entries(given));
  const unknown = [...values.keys()].find((name) => !names.includes(name));
  if (unknown !== undefined)
    throw invalidArgument(subject, `${show(unknown)} is not part of its scope`, fix);
  return scope.map((field) =>
    values.has(field.name) ? field.parse(values.get(field.name)) : undefined,
  );
}
