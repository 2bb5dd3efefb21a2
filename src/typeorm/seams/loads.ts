import type { EntityMetadata, QueryRunner } from 'typeorm';
import { wrapMethod } from './wrap';

/**
 * Seam "loads": TypeORM passes all loaded entities, related ones too, to the broadcaster's
 * `broadcastLoadEvent()`. The listener sees them before any `afterLoad` hook does.
 */
export function beforeLoadHooks(
  { broadcaster }: QueryRunner,
  listener: (metadata: EntityMetadata, entities: unknown[]) => void,
): void {
  wrapMethod(broadcaster, 'broadcastLoadEvent', (fire, result, metadata, entities) => {
    listener(metadata, entities);
    fire(result, metadata, entities);
  });
}
