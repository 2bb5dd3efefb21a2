import { BaseEntity, type DataSource } from 'typeorm';
import { editedByHand } from '../../errors/refused-writes';

/**
 * Makes the class that serves as the target of one of the library's entities. TypeORM calls `hear`
 * through it. That makes it an ActiveRecord class, which an admin panel could edit, so it refuses
 * to be saved or removed.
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
