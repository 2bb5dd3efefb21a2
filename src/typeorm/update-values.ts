import type { EntityMetadata } from 'typeorm';
import type { Column } from './compat';

/** Takes a column out of an UPDATE's values. In an embedded object, `undefined` would store NULL. */
export function without(values: object, { propertyPath }: Column): object {
  const omit = (target: unknown, [segment = '', ...rest]: string[]): object => {
    const { [segment]: inner, ...others } = target as Record<string, unknown>;
    if (rest.length === 0 || inner === undefined) return others;
    return { ...others, [segment]: inner && omit(inner, rest) };
  };
  return omit(values, propertyPath.split('.'));
}

/**
 * Whether TypeORM would find something to set in these values. It goes by their properties, and not
 * by what the columns read from them: a relation that is `null` reads as `undefined` through its
 * key column.
 */
export function setsAnything(metadata: EntityMetadata, values: object): boolean {
  const fixed = metadata.columns.filter(({ isUpdate, isVirtual }) => !isUpdate && !isVirtual);
  return holdsAnything(metadata, fixed.reduce(without, values));
}

function holdsAnything({ embeddeds }: Pick<EntityMetadata, 'embeddeds'>, values: object): boolean {
  return Object.entries(values).some(([name, value]: [string, unknown]) => {
    const embedded = embeddeds.find(({ propertyName }) => propertyName === name);
    return embedded && value ? holdsAnything(embedded, value) : value !== undefined;
  });
}
