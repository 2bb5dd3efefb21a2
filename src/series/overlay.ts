import type { EntityMetadata } from 'typeorm';
import type { Moment } from '../format/dates/calendar';
import { getOrCreate } from '../support/collections';
import { keyOfRelation } from '../typeorm/related';
import { readsEntity, type Series, type TableSeries } from './series';

// A callback such as `skip` must see an entity as it will be stored, with its defaults and with the
// columns that a partial entity leaves out. Setting those for good would change the caller's
// object, and a copy would break methods that read `#private` fields. So the library lays the
// values over the entity for the length of the callback, and takes them off again.

type Properties = Record<string, unknown>;
type Embedded = EntityMetadata['embeddeds'][number];

/** A value that callbacks should see in place of the object's own. */
export interface OverlayValue {
  target: object;
  key: string;
  value: unknown;
}

/** An entity as it will be stored. */
export interface EntityView {
  entity: object;
  overlay: readonly OverlayValue[];
}

export const NO_OVERLAY: readonly OverlayValue[] = [];

export const NO_ENTITY: EntityView = { entity: {}, overlay: NO_OVERLAY };

/** Runs a callback, which must be synchronous, on the entity with its overlay. */
export function withOverlay<Result>(
  { entity, overlay }: EntityView,
  look: (entity: object) => Result,
): Result {
  if (overlay.length === 0) return look(entity);
  const lent = overlay.map(({ target, key, value }) => {
    const own = Object.getOwnPropertyDescriptor(target, key);
    Reflect.defineProperty(target, key, {
      value,
      configurable: true,
      enumerable: true,
      writable: true,
    });
    return { target, key, own };
  });
  try {
    return look(entity);
  } finally {
    for (const { target, key, own } of lent.reverse()) {
      if (own) Reflect.defineProperty(target, key, own);
      else Reflect.deleteProperty(target, key);
    }
  }
}

/** What the entity leaves out, from the loaded row or else from the columns' defaults. */
export function overlayFor(
  series: TableSeries,
  entity: object,
  snapshot?: object,
): readonly OverlayValue[] {
  if (!readsEntity(series) && series.declaration.date === undefined) return NO_OVERLAY;
  return overlayFrom(series.metadata, entity, snapshot ?? defaultsOf(series.metadata), 'missing');
}

/** Shows the clock's reading as the entity's date, since a field may be a getter that reads that. */
export function datedBy(moment: Moment | undefined, series: Series, view: EntityView): EntityView {
  const { metadata, dateColumn, fieldPaths } = series;
  if (!moment || !metadata || !dateColumn || fieldPaths.length === 0) return view;
  const backdrop = {};
  dateColumn.metadata.setEntityValue(backdrop, dateColumn.toProperty(moment));
  const date = overlayFrom(metadata, view.entity, backdrop, 'columns');
  return { entity: view.entity, overlay: [...view.overlay, ...date] };
}

/**
 * Takes the `missing` properties, or all `columns`, from the backdrop. It reads only mapped ones,
 * since any other may be a getter that throws.
 */
export function overlayFrom(
  owner: EntityMetadata | Embedded,
  target: object,
  backdrop: object,
  which: 'missing' | 'columns',
): OverlayValue[] {
  const overlay: OverlayValue[] = [];
  for (const { key, embedded, isRelation } of propertiesOf(owner)) {
    const value = (backdrop as Properties)[key];
    if (value === undefined || (isRelation && which === 'columns')) continue;
    const own = (target as Properties)[key];
    if (embedded && own && value) overlay.push(...overlayFrom(embedded, own, value, which));
    else if (own === undefined || which === 'columns') overlay.push({ target, key, value });
  }
  return overlay;
}

interface Property {
  key: string;
  embedded?: Embedded;
  isRelation?: boolean;
}

const properties = new WeakMap<object, Property[]>();

function propertiesOf(owner: EntityMetadata | Embedded): Property[] {
  return getOrCreate(properties, owner, () => listMapped(owner));
}

function listMapped(owner: EntityMetadata | Embedded): Property[] {
  const isOwn = ({ embeddedMetadata }: { embeddedMetadata?: Embedded }) =>
    embeddedMetadata === ('tableName' in owner ? undefined : owner);
  const relations = owner.relations.filter(isOwn);
  return [
    ...owner.columns
      .filter(
        (one) =>
          isOwn(one) && !relations.some(({ propertyName }) => propertyName === one.propertyName),
      )
      .map(({ propertyName }) => ({ key: propertyName })),
    ...relations.map((relation) => ({ key: keyOfRelation(relation), isRelation: true })),
    ...owner.embeddeds.map((embedded) => ({ key: embedded.propertyName, embedded })),
  ];
}

const defaultsByEntity = new WeakMap<EntityMetadata, object>();

const defaultsOf = (metadata: EntityMetadata): object =>
  getOrCreate(defaultsByEntity, metadata, () => buildDefaults(metadata));

function buildDefaults(metadata: EntityMetadata): object {
  const defaults = {};
  for (const column of metadata.columns) {
    const isPlain = /^(string|number|boolean)$/.test(typeof column.default) && !column.transformer;
    if (isPlain) column.setEntityValue(defaults, column.default);
  }
  return defaults;
}
