import type { EntitySchema } from 'typeorm';
import { PropertySubject, type Subject } from '../errors/subject';
import { getOrCreate } from '../support/collections';
import { sharedByCopies } from '../support/objects';
import type { Declaration } from './declaration';
import { declareAttrSequence, declareUniqueNumber } from './declare';

/** A decorator's arguments as they were given, which every version of the package can read. */
export interface RegistryEntry {
  decorator: 'AttrSequence' | 'UniqueNumber';
  subject: string;
  /** Absent if an earlier release made the entry. */
  entity?: string;
  property: string | undefined;
  options: unknown;
  /** Set when the entity was given as a schema. */
  schema?: EntitySchema | undefined;
}

interface Shared {
  version: number;
  byClass: WeakMap<object, RegistryEntry[]>;
  byName: Map<string, RegistryEntry[]>;
  /** Absent if an earlier release made the registry. */
  unnumbered?: WeakSet<object>;
}

/** Global, because an entity's decorator may come from another copy of the package. */
const shared = sharedByCopies<Shared>('typeorm-numbering.registry', () => ({
  version: 0,
  byClass: new WeakMap(),
  byName: new Map(),
}));

const declarations = new WeakMap<RegistryEntry, Declaration>();

export function declarationOf(entry: RegistryEntry): Declaration {
  const declare = entry.decorator === 'AttrSequence' ? declareAttrSequence : declareUniqueNumber;
  return getOrCreate(declarations, entry, () =>
    declare(subjectOf(entry), entry.property, entry.options),
  );
}

function subjectOf({ entity, subject }: RegistryEntry): Subject {
  if (entity === undefined) return subject;
  // On a class, the decorator may leave the property to the `column` setting.
  return new PropertySubject(entity, subject.slice(entity.length + 1) || undefined);
}

/** What the decorators record: the only state that DataSources share. */
export const registry = {
  /** Goes up with each entry, so that one made after the first write still counts. */
  get version(): number {
    return shared.version;
  },

  /** `target` is a class, or an entity's name. Bad options fail here. */
  add(target: object | string, entry: RegistryEntry): void {
    declarationOf(entry);
    const entries = [...this.entriesOf(target), entry];
    if (typeof target === 'string') shared.byName.set(target, entries);
    else shared.byClass.set(target, entries);
    shared.version++;
  },

  markUnnumbered(target: object): void {
    shared.unnumbered ??= new WeakSet();
    shared.unnumbered.add(target);
    shared.version++;
  },

  isUnnumbered: (target: object): boolean => shared.unnumbered?.has(target) === true,

  entriesOf: (target: object | string): RegistryEntry[] =>
    (typeof target === 'string' ? shared.byName.get(target) : shared.byClass.get(target)) ?? [],
};
