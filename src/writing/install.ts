import type { DataSource, QueryResult, QueryRunner } from 'typeorm';
import { ReentrantScope } from '../session/mutex';
import { IS_SUBSCRIBER, Runtime } from '../session/runtime/runtime';
import { SaveQueue } from '../session/save-queue';
import { Session } from '../session/session';
import { dialectOf } from '../store/dialects/dialect-for';
import { prototypesOf } from '../support/objects';
import { dataSourceOf } from '../typeorm/compat';
import { aroundWrites } from '../typeorm/seams/builders';
import { HookSeam } from '../typeorm/seams/hooks';
import { beforeLoadHooks } from '../typeorm/seams/loads';
import { onEachRunner } from '../typeorm/seams/runners';
import { aroundSaves } from '../typeorm/seams/saves';
import { firstTimes } from '../typeorm/seams/wrap';
import type { Statement } from '../typeorm/statement';
import { updateByValues } from './direct-update';
import { Call, type CallCell } from './model/call';
import { noteLoaded } from './note-loaded';
import { INSERT } from './statements/insert';
import { update } from './statements/update';
import { UnitOfWork } from './unit-of-work';
import { writeStatement, type Sent } from './write-statement';

const isNew = firstTimes();

/** Puts the seams into a DataSource. Doing it twice is harmless. */
export function install(dataSource: DataSource): void {
  const dialect = dialectOf(dataSource);
  if (!dialect || !isNew(dataSource)) return;
  onEachRunner(dataSource, hooksOf);
  aroundWrites<CallCell>(dataSource, {
    concerns: (metadata) => Runtime.of(dataSource).catalog.numbers(metadata),
    uses: hooksOf,
    write,
  });
  if (dialect.sharesConnection)
    aroundSaves(dataSource, (save, { queryRunner }) => {
      const session = Session.of(dataSource.driver.createQueryRunner('master'));
      const { saveQueue } = session;
      // A hook that saves through its event's manager means to join the open transaction.
      const joins = queryRunner?.isTransactionActive && saveQueue?.isCallerInside;
      return joins ? saveQueue.runAlongside(save) : inSaveQueue(session, save);
    });
}

const HOOKS = Symbol('typeorm-numbering.hooks');

/** Puts the seams into a query runner. */
export function hooksOf(runner: QueryRunner & { [HOOKS]?: HookSeam<Call> }): HookSeam<Call> {
  if (runner[HOOKS]) return runner[HOOKS];
  const session = Session.of(runner);
  beforeLoadHooks(runner, (metadata, entities) => noteLoaded(runner, metadata, entities));
  return (runner[HOOKS] = new HookSeam(runner, {
    concerns: (metadata) => Runtime.of(dataSourceOf(runner)).catalog.concerns(metadata),
    begin: () => new Call(session),
    ready(call) {
      const unseen = call.makeRows();
      if (unseen.length > 0) UnitOfWork.of(runner).movedByParent = unseen;
    },
  }));
}

/** Where callers share a connection, keeps work out of a neighbour's transaction. */
export function inSaveQueue<Result>(
  session: Session,
  work: () => Promise<Result>,
): Promise<Result> {
  if (!session.dialect.sharesConnection || ReentrantScope.on(session.mutex)) return work();
  session.saveQueue ??= new SaveQueue(session.mutex);
  return session.saveQueue.run(work, savesCallBack(session.runtime));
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

function write(statement: Statement, sent: Sent[]): Promise<QueryResult> {
  if (!statement.isInsert)
    return sent.length > 0 ? update(statement, sent) : updateByValues(statement);
  if (sent.length === 0) return statement.send(statement.runner);
  const insert = () => writeStatement(statement, sent, INSERT);
  return statement.isDirect ? inSaveQueue(Session.of(statement.runner), insert) : insert();
}
