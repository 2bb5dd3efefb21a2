import { BaseEntity, type DataSource } from 'typeorm';

/**
 * A class to serve as an entity's target, which hears of each DataSource that lists the entity.
 *
 * Assumes "initialize": TypeORM hands the DataSource to each ActiveRecord class once it has built
 * its migrations. That also happens under `migration:run`, where no subscriber is heard.
 */
export function targetThatHears(
  name: string,
  hear: (dataSource: DataSource) => void,
): typeof BaseEntity {
  class Target extends BaseEntity {
    static override useDataSource(dataSource: DataSource | null): void {
      if (dataSource) hear(dataSource);
    }
  }
  // Set by hand, because bundlers rename classes.
  return Object.defineProperty(Target, 'name', { value: name });
}
