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
import { IS_SUBSCRIBER, Runtime } from '../session/runtime';
import { Session } from '../session/session';
import { dataSourceOf } from '../typeorm/compat';
import type { Hook } from './call';
import { WriteTracker } from './write-tracker';
import * as connection from './connection-events';

/**
 * Fills in the numbers. `withNumbering()` adds it; list it in `subscribers` yourself only if you
 * set the DataSource up by hand. Its methods are TypeORM's to call.
 */
@EventSubscriber()
export class NumberingSubscriber implements EntitySubscriberInterface {
  constructor() {
    Object.defineProperty(this, IS_SUBSCRIBER, { value: true });
  }

  /** Numbers new rows. */
  beforeInsert({
    queryRunner,
    metadata,
    entity,
  }: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return collect(this, queryRunner, { isInsert: true, metadata, entity });
  }

  /** Numbers drafts and moved rows, and keeps stored numbers. */
  beforeUpdate(event: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    return collect(this, event.queryRunner, {
      isInsert: false,
      metadata: event.metadata,
      entity: event.entity,
      snapshot: event.databaseEntity,
      changedColumns: event.updatedColumns,
      changedRelations: event.updatedRelations,
    });
  }

  /** Numbers rows whose scope only the database knew. */
  afterInsert({ queryRunner, entity }: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return WriteTracker.existing(Session.existing(queryRunner))?.finish(entity);
  }

  /** Renumbers rows that a parent moved. */
  afterUpdate({ queryRunner, entity }: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    return WriteTracker.existing(Session.existing(queryRunner))?.finish(entity);
  }

  /** Refuses a statement that would store a wrong number. */
  beforeQuery(event: BeforeQueryEvent): void {
    if (acts(this, event.queryRunner)) connection.statementStarts(event);
  }

  /** Follows transactions, savepoints and failures. */
  afterQuery(event: AfterQueryEvent): Promise<void> | undefined {
    return acts(this, event.queryRunner) ? connection.statementEnds(event) : undefined;
  }

  /** On SQLite, lets a parallel save finish first. */
  beforeTransactionStart({ queryRunner }: TransactionStartEvent): Promise<unknown> | undefined {
    return acts(this, queryRunner) ? connection.transactionStarts(queryRunner) : undefined;
  }

  /** On SQLite, lets the save that opened the transaction go first. */
  afterTransactionStart({ queryRunner }: TransactionStartEvent): void {
    Session.existing(queryRunner)?.sharedTurns?.transactionOpens('done');
  }

  /** Refuses to commit a row that a failed save left without its number. */
  beforeTransactionCommit({ queryRunner }: TransactionCommitEvent): Promise<unknown> | undefined {
    return acts(this, queryRunner) ? connection.commitStarts(queryRunner) : undefined;
  }

  /** Waits for numbering that is under way, so that the rollback covers it. */
  beforeTransactionRollback({
    queryRunner,
  }: TransactionRollbackEvent): Promise<unknown> | undefined {
    return connection.rollbackStarts(queryRunner);
  }

  /** Raises a counter that a unique index has shown to be behind. */
  afterTransactionRollback({ queryRunner }: TransactionRollbackEvent): Promise<void> | undefined {
    return WriteTracker.existing(Session.existing(queryRunner))?.catchUp();
  }
}

function acts(subscriber: NumberingSubscriber, runner: QueryRunner): boolean {
  const dataSource = dataSourceOf(runner);
  return dataSource.subscribers.length === 1 || Runtime.of(dataSource).subscriber === subscriber;
}

function collect(
  subscriber: NumberingSubscriber,
  runner: QueryRunner,
  hook: Hook,
): Promise<void> | undefined {
  const session = Session.existing(runner);
  const { catalog } = session?.runtime ?? Runtime.of(dataSourceOf(runner));
  if (!catalog.concerns(hook.metadata) || !acts(subscriber, runner)) return undefined;
  return WriteTracker.of(session ?? Session.of(runner)).collect(hook);
}
