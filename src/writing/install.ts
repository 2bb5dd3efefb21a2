import type { DataSource, QueryResult, QueryRunner } from 'typeorm';
import { Runtime } from '../session/runtime/runtime';
import { Session } from '../session/session';
import { dialectOf } from '../store/dialects/dialect-for';
import { isNonEmpty } from '../support/collections';
import { dataSourceOf } from '../typeorm/compat';
import { aroundWrites } from '../typeorm/seams/builders';
import { HookSeam, type Calls } from '../typeorm/seams/hooks';
import { beforeLoadHooks } from '../typeorm/seams/loads';
import { onEachRunner } from '../typeorm/seams/runners';
import { firstTimes } from '../typeorm/seams/wrap';
import type { Statement } from '../typeorm/statement';
import { writeDirectUpdate } from './direct-update';
import { Call, type CallCell } from './model/call';
import type { CarriedCell } from './model/statement-changes';
import { noteLoaded } from './note-loaded';
import { inSaveQueue, queueSaves } from './queue-saves';
import { INSERT } from './statements/insert';
import { UPDATE, mayChangeNumber, updateKeepingNumbers } from './statements/update';
import { UnitOfWork } from './unit-of-work';
import { writeStatement } from './write-statement';

// A subscriber's hooks come too early to take a number: a later hook may still reject the save, and
// TypeORM has yet to work out the row's values. So the library also wraps the DataSource's builders
// and query runners, and numbers each row at its statement. This file connects those seams to the
// rest.

const isNew = firstTimes();

/** Puts the seams into a DataSource. Doing so twice is harmless. */
export function install(dataSource: DataSource): void {
  const dialect = dialectOf(dataSource);
  if (!dialect || !isNew(dataSource)) return;
  onEachRunner(dataSource, installInRunner);
  aroundWrites<CallCell>(dataSource, {
    concerns: (metadata) => Runtime.of(dataSource).catalog.numbers(metadata),
    uses: installInRunner,
    write: routeStatement,
  });
  if (dialect.sharesConnection) queueSaves(dataSource);
}

// All runners share this object. V8 would come to make one for each runner among the long-lived
// objects, and that would keep every runner alive until a full garbage collection.
const CALLS: Calls<Call> = {
  concerns: (runner, metadata) => Runtime.of(dataSourceOf(runner)).catalog.concerns(metadata),
  begin: (runner) => new Call(Session.of(runner)),
  ready(call) {
    call.createCells();
    const moved = call.seriesMovedByParent();
    if (moved.length > 0) UnitOfWork.of(call.session.runner).expectMoveByParent(moved);
  },
};

const HOOKS = Symbol('typeorm-numbering.hooks');

/** Puts the seams into a query runner, once. Returns the one that groups its hooks into calls. */
export function installInRunner(
  runner: QueryRunner & { [HOOKS]?: HookSeam<Call> },
): HookSeam<Call> {
  if (runner[HOOKS]) return runner[HOOKS];
  // The session must see the runner's statements from the first.
  Session.of(runner);
  beforeLoadHooks(runner, (metadata, entities) => noteLoaded(runner, metadata, entities));
  runner[HOOKS] = new HookSeam(runner, CALLS);
  return runner[HOOKS];
}

/** Runs in place of each INSERT and UPDATE of a numbered table. */
function routeStatement(statement: Statement, carried: CarriedCell[]): Promise<QueryResult> {
  if (!isNonEmpty(carried))
    return statement.isInsert ? statement.send(statement.runner) : writeDirectUpdate(statement);
  if (!statement.isInsert) {
    return carried.some(mayChangeNumber)
      ? writeStatement(statement, carried, UPDATE)
      : updateKeepingNumbers(statement, carried);
  }
  const insert = () => writeStatement(statement, carried, INSERT);
  // The statements of a `save()` are in the queue already.
  return statement.isDirect ? inSaveQueue(Session.of(statement.runner), insert) : insert();
}
