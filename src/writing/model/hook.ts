import type { EntityMetadata } from 'typeorm';
import type { Column } from '../../typeorm/compat';

/** What a `beforeInsert` or `beforeUpdate` event says. */
export interface Hook {
  isInsert: boolean;
  metadata: EntityMetadata;
  /** Absent when a parent changes the row by its key alone. */
  entity: object | undefined;
  /** The row as `save()` loaded it. `update()` has none. */
  snapshot?: object | undefined;
  /** The columns that TypeORM reports to other subscribers as changed. */
  changedColumns?: Column[];
}
