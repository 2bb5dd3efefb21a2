import type { AfterQueryEvent, BeforeQueryEvent, QueryRunner } from 'typeorm';
import { controlStatement } from '../session/control-statement';
import { Session } from '../session/session';
import { driverErrorOf } from '../store/database';
import { DIALECTS } from '../store/dialect-for';
import { dataSourceOf } from '../typeorm/compat';
import { WriteTracker } from './write-tracker';

// These run for every statement of the application, so a connection that numbers nothing gets no session.

const dialectOf = (runner: QueryRunner) => DIALECTS.get(dataSourceOf(runner).options.type);

function sessionOf(runner: QueryRunner): Session | undefined {
  return (
    Session.existing(runner) ??
    (dialectOf(runner)?.sharesConnection ? Session.of(runner) : undefined)
  );
}

export function statementStarts({ queryRunner, query, parameters }: BeforeQueryEvent): void {
  const session = sessionOf(queryRunner);
  if (!session) return;
  WriteTracker.existing(session)?.statementStarts(query, parameters as unknown[] | undefined);
  session.sharedTurns?.statementStarts(query);
}

export function statementEnds(event: AfterQueryEvent): Promise<void> | undefined {
  const { queryRunner, query, success } = event;
  const parameters = event.parameters as unknown[] | undefined;
  let session = Session.existing(queryRunner);
  if (!session && success && queryRunner.isTransactionActive) return undefined;
  const control = controlStatement(query);
  // TypeORM does not know of a transaction that raw SQL begins, or that a failure ends.
  if (control?.kind === 'begin' || !success) session ??= Session.of(queryRunner);
  if (!session) return undefined;
  session.sharedTurns?.statementEnds(query);

  if (success) {
    // PostgreSQL answers the COMMIT of a failed transaction with ROLLBACK, and no error.
    const wasRolledBack =
      (event.rawResults as { command?: string } | undefined)?.command === 'ROLLBACK';
    if (control)
      session.follow(control.kind === 'commit' && wasRolledBack ? { kind: 'rollback' } : control);
    else WriteTracker.existing(session)?.statementSucceeded();
    return undefined;
  }
  if (control) {
    session.followFailedControl(control, event.error);
    return undefined;
  }
  const dialect = dialectOf(queryRunner);
  const repaired = WriteTracker.existing(session)?.statementFailed(query, parameters, event.error);
  if (dialect)
    session.followFailure(
      event.error,
      dialect.classify(driverErrorOf(event.error)),
      dialect.survivesRefusal,
    );
  return repaired;
}

export function transactionStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = sessionOf(runner);
  session?.sharedTurns?.transactionOpens('asked');
  return session?.turns.idle();
}

export function commitStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.existing(runner);
  const check = () => WriteTracker.existing(session)?.beforeCommit();
  return session?.turns.idle()?.then(check) ?? check();
}

export function rollbackStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.existing(runner);
  // A lost connection has rolled back already, and no statement will say so.
  if (runner.isReleased) session?.follow({ kind: 'rollback' });
  return session?.turns.idle();
}
