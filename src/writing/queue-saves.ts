import type { DataSource } from 'typeorm';
import { ReentrantSection } from '../session/mutex';
import { IS_SUBSCRIBER, type Runtime } from '../session/runtime/runtime';
import { SaveQueue } from '../session/save-queue';
import { Session } from '../session/session';
import { prototypesOf } from '../support/objects';
import { aroundSaves } from '../typeorm/seams/saves';

/**
 * Where callers share a connection, keeps work out of a neighbour's transaction. Work that calls
 * `save()` itself must say so.
 */
export function inSaveQueue<Result>(
  session: Session,
  work: () => Promise<Result>,
  { savesInside = false } = {},
): Promise<Result> {
  if (!session.dialect.sharesConnection || ReentrantSection.on(session.mutex)) return work();
  session.saveQueue ??= new SaveQueue(session.mutex);
  return session.saveQueue.run(work, savesInside || savesCallBack(session.runtime));
}

/** Sends each `save()` and `remove()` of a DataSource with one shared connection through its queue. */
export function queueSaves(dataSource: DataSource): void {
  aroundSaves(dataSource, (save, { queryRunner }) => {
    const session = Session.of(dataSource.driver.createQueryRunner('master'));
    const { saveQueue } = session;
    // A hook that saves through its event's manager means to join the open transaction.
    const joins = queryRunner?.isTransactionActive && saveQueue?.isCallerInside;
    return joins ? saveQueue.runAlongside(save) : inSaveQueue(session, save);
  });
}

/** Whether a save may run the application's code, which may save in its turn. */
function savesCallBack({ dataSource, catalog }: Runtime): boolean {
  return (
    catalog.callsBack ||
    dataSource.subscribers.some((subscriber) => !isOnlyOurs(subscriber)) ||
    dataSource.entityMetadatas.some(({ listeners }) => listeners.length > 0)
  );
}

/** A subclass of the library's subscriber has one more prototype, and hooks of its own. */
function isOnlyOurs(subscriber: object): boolean {
  return IS_SUBSCRIBER in subscriber && prototypesOf(subscriber).length === 2;
}
