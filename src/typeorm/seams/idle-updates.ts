import type { EntityMetadata, QueryRunner } from 'typeorm';
import { wrapMethod } from './wrap';

/** By the snapshot that `save()` loaded, which no other call has. */
const idle = new WeakMap<object, Map<object, () => void>>();
const wrapped = new WeakSet<object>();

/**
 * Seam "idle updates": a sentinel makes TypeORM update an entity even if a hook has taken its only
 * change back. Afterwards it sets the entity's absent nullable columns to NULL, and tells the
 * broadcaster's `broadcastAfterUpdateEvent()`. This takes the first back, and keeps the second from
 * the hooks.
 */
export function passOverUpdate(
  { broadcaster }: QueryRunner,
  { columns }: EntityMetadata,
  entity: object,
  snapshot: object,
): void {
  const absent = columns.filter(
    (column) =>
      column.isNullable && !column.isVirtual && column.getEntityValue(entity) === undefined,
  );
  const restore = () => {
    for (const column of absent)
      if (column.getEntityValue(entity) === null) column.setEntityValue(entity, undefined);
  };
  idle.set(snapshot, (idle.get(snapshot) ?? new Map<object, () => void>()).set(entity, restore));

  if (wrapped.has(broadcaster)) return;
  wrapped.add(broadcaster);
  wrapMethod(broadcaster, 'broadcastAfterUpdateEvent', (fire, ...event) => {
    const [, , updated, loaded] = event;
    const passOver = updated && loaded && idle.get(loaded)?.get(updated);
    if (passOver) passOver();
    else fire(...event);
  });
}
