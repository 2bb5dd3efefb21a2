import { BaseEntity, type DataSource } from 'typeorm';
import { editedByHand } from '../../errors/refused-writes';

/**
 * A class to serve as an entity's target. An admin panel can list its rows, and cannot edit them.
 *
 * Seam "initialize": TypeORM hands the DataSource to each ActiveRecord class once it has built its
 * migrations. That also happens under `migration:run`, where no subscriber is heard.
 */
export function readOnlyRecord(
  name: string,
  hear?: (dataSource: DataSource) => void,
): typeof BaseEntity {
  class Target extends BaseEntity {
    static override useDataSource(dataSource: DataSource | null): void {
      super.useDataSource(dataSource);
      if (dataSource) hear?.(dataSource);
    }

    override save(): Promise<never> {
      return Promise.reject(editedByHand(name));
    }

    override remove(): Promise<never> {
      return Promise.reject(editedByHand(name));
    }
  }
  // Set by hand, because bundlers rename classes.
  return Object.defineProperty(Target, 'name', { value: name });
}
