import type { EntitySchema } from 'typeorm';
import { invalidOption } from '../errors/setup-errors';
import { show } from '../errors/wording';
import type { AnyEntity, AttrSequenceOptions, PropertyPath, UniqueNumberOptions } from './options';
import { registry, type RegistryEntry } from './registry';

/** An entity class, an `EntitySchema`, or the name of one. */
export type NumberedTarget<Entity> =
  (abstract new (...args: never[]) => Entity) | EntitySchema<Entity> | string;

/**
 * Numbers rows 1, 2, 3 within each scope. It goes on a property, or on a class with `column`.
 *
 * @example
 * ```ts
 * class Answer {
 *   @AttrSequence({ scope: 'questionId' })
 *   number!: number;
 * }
 * ```
 */
export function AttrSequence<Entity = AnyEntity>(
  options?: AttrSequenceOptions<Entity>,
): PropertyDecorator & ClassDecorator {
  return (target: object, property?: string | symbol) => {
    if (typeof target !== 'function' || property !== undefined) {
      define('AttrSequence', classOf(target, property), property, options);
      return;
    }
    const subject = [target.name, options?.column].filter(Boolean).join('.');
    const entity = target.name;
    registry.add(target, { decorator: 'AttrSequence', subject, entity, property, options });
  };
}

/**
 * Fills a property with a formatted sequential number, or with a random code that never repeats.
 *
 * @example
 * ```ts
 * class Invoice {
 *   @UniqueNumber({ format: 'INV-#Y-%04i', startValue: 1, reset: 'yearly' })
 *   number!: string;
 * }
 * ```
 */
export function UniqueNumber<Entity = AnyEntity>(
  options?: UniqueNumberOptions<Entity>,
): PropertyDecorator {
  return (target, property) => {
    define('UniqueNumber', classOf(target, property), property, options);
  };
}

/**
 * Makes an entity, and its subclasses, inherit no series. It is for a history or archive table that
 * extends a numbered entity: its rows hold what they are given.
 *
 * @example
 * ```ts
 * @Unnumbered()
 * class InvoiceHistory extends Invoice {}
 * ```
 */
export function Unnumbered(): ClassDecorator {
  return (target: object, property?: unknown) => {
    if (typeof target !== 'function' || property !== undefined)
      throw invalidOption(
        '@Unnumbered',
        `it was applied to ${show(property ?? target)}`,
        'Put it on a class',
      );
    registry.markUnnumbered(target);
  };
}

/** `@AttrSequence` for an `EntitySchema` or plain JavaScript. */
export function defineAttrSequence<Entity = AnyEntity>(
  target: NumberedTarget<Entity>,
  property: PropertyPath<Entity>,
  options?: AttrSequenceOptions<Entity>,
): void {
  define('AttrSequence', target, property, options);
}

/** `@UniqueNumber` for an `EntitySchema` or plain JavaScript. */
export function defineUniqueNumber<Entity = AnyEntity>(
  target: NumberedTarget<Entity>,
  property: PropertyPath<Entity>,
  options?: UniqueNumberOptions<Entity>,
): void {
  define('UniqueNumber', target, property, options);
}

function classOf(prototype: unknown, property: unknown): unknown {
  if (typeof prototype === 'object' && prototype !== null) return prototype.constructor;
  throw invalidOption(
    typeof prototype === 'function' ? prototype.name : 'typeorm-numbering',
    `the decorator was applied to ${show(property ?? prototype)}`,
    'Put it on an instance property, and compile with experimentalDecorators',
  );
}

function define(
  decorator: RegistryEntry['decorator'],
  target: unknown,
  property: unknown,
  options: unknown,
): void {
  const schema = typeof target === 'object' ? (target as EntitySchema | null) : undefined;
  const name: unknown =
    typeof target === 'function' ? target.name : (schema?.options?.name ?? target);
  if (typeof name !== 'string') {
    const fix = 'Pass an entity class or an EntitySchema';
    throw invalidOption('typeorm-numbering', `the target is ${show(target)}`, fix);
  }
  if (typeof property !== 'string' || property === '') {
    throw invalidOption(name, `the property is ${show(property)}`, 'Name the property to fill');
  }
  const entry = { decorator, subject: `${name}.${property}`, entity: name, property, options };
  if (typeof target === 'function') registry.add(target, entry);
  else registry.add(name, { ...entry, schema: schema ?? undefined });
}
