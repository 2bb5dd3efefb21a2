import { types } from 'node:util';
import { prototypesOf } from '../support/objects';
import type { Column } from './compat';

type Properties = Record<string, unknown>;

/** Whether the caller has frozen or sealed the entity, so that it cannot take a value for this column. */
export function isFrozen({ embeddedMetadata, propertyName }: Column, entity: object): boolean {
  let target = entity as Properties;
  for (const name of embeddedMetadata?.parentPropertyNames ?? []) {
    if (!target[name]) return refuses(target, name);
    target = target[name] as Properties;
  }
  return refuses(target, propertyName);
}

function refuses(target: object, name: string): boolean {
  return !Object.isExtensible(target) && (Object.isFrozen(target) || !(name in target));
}

export function setUnlessFrozen(column: Column, entity: object, value: unknown): void {
  if (!isFrozen(column, entity)) column.setEntityValue(entity, value);
}

/** Whether the entity takes a value for this column with no accessor or proxy that could refuse it. */
export function isPlainProperty(
  { embeddedMetadata, propertyName }: Column,
  entity: object,
): boolean {
  let target: unknown = entity;
  for (const name of [...(embeddedMetadata?.parentPropertyNames ?? []), propertyName]) {
    if (typeof target !== 'object' || target === null || types.isProxy(target)) return false;
    const owner = [target, ...prototypesOf(target)].find((one) => Object.hasOwn(one, name));
    const property = owner && Object.getOwnPropertyDescriptor(owner, name);
    if (property && !property.writable) return false;
    target = property?.value;
  }
  return true;
}
