import type {
  DataSource,
  EntityManager,
  EntityMetadata,
  EntitySubscriberInterface,
  QueryRunner,
} from 'typeorm';
import { remove } from '../support/collections';

/** TypeORM does not export this type from its root. */
export type Column = EntityMetadata['columns'][number];
export type Relation = EntityMetadata['relations'][number];

/** TypeORM 1 calls it `dataSource`; 0.3 calls it `connection`. */
export function dataSourceOf(owner: QueryRunner | EntityManager | EntityMetadata): DataSource {
  const either = owner as { dataSource?: DataSource; connection: DataSource };
  return either.dataSource ?? either.connection;
}

/** `@Entity('public.invoice')` leaves the schema in `tableName`. */
export function bareTableName({ tableName }: EntityMetadata): string {
  return tableName.slice(tableName.lastIndexOf('.') + 1);
}

/** All entities of this one's DataSource. */
export function entitiesBeside(metadata: EntityMetadata): EntityMetadata[] {
  return dataSourceOf(metadata).entityMetadatas;
}

/** A subscriber that is listed twice would hear each event twice, and could not tell. This removes the repeats. */
export function listOnce({ subscribers }: DataSource, subscriber: EntitySubscriberInterface): void {
  while (subscribers.lastIndexOf(subscriber) > subscribers.indexOf(subscriber))
    subscribers.splice(subscribers.lastIndexOf(subscriber), 1);
}

/** Lists a subscriber for as long as the work takes. */
export async function withSubscriber<Result>(
  { subscribers }: DataSource,
  subscriber: EntitySubscriberInterface,
  work: () => Promise<Result>,
): Promise<Result> {
  subscribers.push(subscriber);
  try {
    return await work();
  } finally {
    remove(subscribers, subscriber);
  }
}

/** TypeORM awaits a hook's result only if it is an instance of the global Promise, which may have been replaced. */
export function awaitable<Result>(work: Promise<Result> | undefined): Promise<Result> | undefined {
  return !work || work instanceof Promise ? work : Promise.resolve(work);
}
