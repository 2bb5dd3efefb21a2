import type { Column } from './compat';

type Holder = Record<string, unknown>;

/** Whether the caller has frozen or sealed the entity, so that it cannot take a value for this column. */
export function isFrozen({ embeddedMetadata, propertyName }: Column, entity: object): boolean {
  let holder = entity as Holder;
  for (const name of embeddedMetadata?.parentPropertyNames ?? []) {
    if (!holder[name]) return refuses(holder, name);
    holder = holder[name] as Holder;
  }
  return refuses(holder, propertyName);
}

function refuses(holder: object, name: string): boolean {
  return !Object.isExtensible(holder) && (Object.isFrozen(holder) || !(name in holder));
}

export function setUnlessFrozen(column: Column, entity: object, value: unknown): void {
  if (!isFrozen(column, entity)) column.setEntityValue(entity, value);
}
