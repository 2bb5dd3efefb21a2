/* eslint-disable @typescript-eslint/no-unused-vars -- Subclasses call the idle hooks with their events. */
import {
  EventSubscriber,
  type AfterQueryEvent,
  type BeforeQueryEvent,
  type EntitySubscriberInterface,
  type InsertEvent,
  type ObjectLiteral,
  type QueryRunner,
  type TransactionCommitEvent,
  type TransactionRollbackEvent,
  type TransactionStartEvent,
  type UpdateEvent,
} from 'typeorm';
import { seamBroken } from '../errors/setup-errors';
import { repairCounters } from '../issuing/recovery';
import { IS_SUBSCRIBER, Runtime } from '../session/runtime/runtime';
import { dialectOf } from '../store/dialects/dialect-for';
import { awaitable, dataSourceOf } from '../typeorm/compat';
import { IS_SILENT } from '../typeorm/seams/runners';
import { install, installInRunner } from './install';
import type { Hook } from './model/hook';
import { UnitOfWork } from './unit-of-work';

/**
 * Fills in the numbers. `withNumbering()` adds it; list it in `subscribers` yourself only if you
 * set the DataSource up by hand. Its methods are TypeORM's to call.
 */
@EventSubscriber()
export class NumberingSubscriber implements EntitySubscriberInterface {
  constructor() {
    Object.defineProperty(this, IS_SUBSCRIBER, { value: true });
  }

  /** Has a new row numbered with its INSERT. */
  beforeInsert({
    queryRunner,
    metadata,
    entity,
  }: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return onBeforeWrite(this, queryRunner, { isInsert: true, metadata, entity });
  }

  /** Has a draft or a moved row numbered with its UPDATE, and keeps stored numbers. */
  beforeUpdate(event: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    const {
      queryRunner,
      metadata,
      entity,
      databaseEntity: snapshot,
      updatedColumns: changedColumns,
    } = event;
    return onBeforeWrite(this, queryRunner, {
      isInsert: false,
      metadata,
      entity,
      snapshot,
      changedColumns,
    });
  }

  /** Numbers rows whose scope came late, and runs `onNumbered`. */
  afterInsert({ queryRunner, entity }: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return awaitable(UnitOfWork.existing(queryRunner)?.runAfterHook(entity));
  }

  /** Renumbers rows that a parent moved, and runs `onNumbered`. */
  afterUpdate(event: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    const { queryRunner, entity, databaseEntity } = event;
    const work = UnitOfWork.existing(queryRunner);
    if (!entity) work?.endMoveByParent();
    // A direct `update()` has no cells, even if it was given an object that an earlier call had.
    return entity && databaseEntity ? awaitable(work?.runAfterHook(entity)) : undefined;
  }

  /** Takes on a query runner that another library has made. */
  beforeTransactionStart({ queryRunner }: TransactionStartEvent): Promise<unknown> | undefined {
    if (acts(this, queryRunner) && dialectOf(dataSourceOf(queryRunner)))
      installInRunner(queryRunner);
    return undefined;
  }

  /** Raises a counter that a unique index has shown to be behind. */
  afterTransactionRollback({ queryRunner }: TransactionRollbackEvent): Promise<void> | undefined {
    const work = UnitOfWork.existing(queryRunner);
    return work && awaitable(repairCounters(work.session));
  }

  /** Does nothing. A subclass may call it. */
  beforeQuery(_event: BeforeQueryEvent): Promise<void> | undefined {
    return undefined;
  }

  /** Does nothing. A subclass may call it. */
  afterQuery(_event: AfterQueryEvent): Promise<void> | undefined {
    return undefined;
  }

  /** Does nothing. A subclass may call it. */
  afterTransactionStart(_event: TransactionStartEvent): void {}

  /** Does nothing. A subclass may call it. */
  beforeTransactionCommit(_event: TransactionCommitEvent): Promise<unknown> | undefined {
    return undefined;
  }

  /** Does nothing. A subclass may call it. */
  beforeTransactionRollback(_event: TransactionRollbackEvent): Promise<unknown> | undefined {
    return undefined;
  }
}

// A query hook may send statements, so it makes the session follow async context, which is slow
// (see `QuerySeam.callsBack`). These two do nothing, and must not count.
for (const name of ['beforeQuery', 'afterQuery'] as const)
  Object.assign(Reflect.get(NumberingSubscriber.prototype, name), { [IS_SILENT]: true });

/** Of several subscribers of this library, only the first acts. */
function acts(subscriber: NumberingSubscriber, runner: QueryRunner): boolean {
  const dataSource = dataSourceOf(runner);
  return (
    dataSource.subscribers.length === 1 || Runtime.of(dataSource).pickSubscriber() === subscriber
  );
}

/** Only adds the hook to its call. No counter moves yet, so a later hook that rejects costs nothing. */
function onBeforeWrite(
  subscriber: NumberingSubscriber,
  runner: QueryRunner,
  hook: Hook,
): undefined {
  const { metadata, entity, isInsert, snapshot } = hook;
  const dataSource = dataSourceOf(runner);
  const { catalog } = Runtime.of(dataSource);
  if (!catalog.concerns(metadata) || !acts(subscriber, runner)) return undefined;
  const isNumbered = catalog.seriesOf(metadata).length > 0;
  install(dataSource);
  const call = installInRunner(runner).takeCall(entity);
  const isDirectUpdate = entity && !isInsert && !snapshot;
  if (isDirectUpdate) UnitOfWork.of(runner).noteDirectUpdate(entity);
  else if (call) call.hooks.push(hook);
  else if (isNumbered && entity) throw seamBroken(metadata.name, 'hooks');
  return undefined;
}
