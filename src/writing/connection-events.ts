import {
  QueryFailedError,
  type AfterQueryEvent,
  type BeforeQueryEvent,
  type QueryRunner,
} from 'typeorm';
import { commitNotAwaited } from '../errors/refused-writes';
import { catchUp } from '../issuing/suspects';
import { Session } from '../session/session';
import { DIALECTS } from '../store/dialect-for';
import { PROBE } from '../store/dialects/sqlite';
import { andThen, isPending } from '../support/eventually';
import { dataSourceOf } from '../typeorm/compat';
import { effectsOf, type Effect } from '../typeorm/effects';
import { awaitsQueryHooks, probeQueryHooks } from '../typeorm/runner';
import { Statement } from '../typeorm/statement';
import { holdBack } from './hold-back';
import { Writer } from './writer';

// These run for every statement of the application, so a connection that only reads gets no session.

const dialectOf = (runner: QueryRunner) => DIALECTS.get(dataSourceOf(runner).options.type);

function sessionOf(runner: QueryRunner): Session | undefined {
  return (
    Session.existing(runner) ??
    (dialectOf(runner)?.sharesConnection ? Session.of(runner) : undefined)
  );
}

export function statementStarts(event: BeforeQueryEvent): Promise<void> | undefined {
  const { queryRunner: runner, query } = event;
  const session = sessionOf(runner);
  if (!session || (session.turns.isShared && query.includes(PROBE))) return undefined;
  const { turns, backlog } = session;
  const writer = Writer.existing(runner);

  const prepared = writer && hasWorkBeforeCommit(writer) ? prepareFor(writer, query) : undefined;
  if (prepared) {
    return prepared.then(() => {
      turns.statementStarts(query);
      backlog?.add();
    });
  }
  let checked = writer?.outcomes.statementStarts(query, event.parameters);
  if (backlog)
    checked = andThen(checked, () => holdBack(session, backlog, writer?.open.all ?? [], event));
  turns.statementStarts(query);
  if (!isPending(checked)) return turns.isShared ? probeQueryHooks(runner) : undefined;
  return checked.catch((error: unknown) => {
    turns.statementEnds(query);
    throw error;
  });
}

export function statementEnds(event: AfterQueryEvent): Promise<void> | undefined {
  const { queryRunner: runner, query, success } = event;
  const dialect = dialectOf(runner);
  if (!dialect || (dialect.sharesConnection && query.includes(PROBE))) return undefined;
  const effects = effectsOf(query, dialect.flavor);
  const session =
    effects.length > 0 || (!success && runner.isTransactionActive)
      ? Session.of(runner)
      : Session.existing(runner);
  if (!session) return undefined;
  const { turns, transaction } = session;
  const outcomes = Writer.existing(runner)?.outcomes;
  // The library's own statements run within a turn, which a repair must not make them wait for.
  const mayWait = !turns.isWorking;
  turns.statementEnds(query);
  session.backlog?.remove();

  let repaired: Promise<void> | undefined;
  if (success) {
    transaction.succeeded++;
    outcomes?.statementSucceeded(query, event.rawResults);
    for (const effect of effects) follow(session, effect, event.rawResults);
  } else {
    if (effects.some(({ kind }) => kind === 'begin' || kind === 'savepoint'))
      turns.transactionOpens('done');
    transaction.fail(effects, event.error);
    const statement = Statement.read(query, event.parameters, dialect.flavor);
    const isOwn = turns.isWorking && (!statement || session.runtime.ownsTable(statement.table));
    if (effects.length === 0 && !isOwn)
      repaired = outcomes?.statementFailed(
        statement,
        new QueryFailedError(query, event.parameters as unknown[], event.error as Error),
      );
  }
  if (!repaired && transaction.awaitsAnswer)
    repaired = turns.takeNext(async () => transaction.confirm(session.db));
  return mayWait ? repaired : undefined;
}

const isRollback = (result: unknown) =>
  (result as { command?: string } | undefined)?.command === 'ROLLBACK';

function follow({ transaction, runtime }: Session, effect: Effect, result: unknown): void {
  // PostgreSQL answers the COMMIT of a failed transaction with ROLLBACK, and no error.
  const wasRolledBack =
    effect.kind === 'commit' &&
    (Array.isArray(result) ? result.some(isRollback) : isRollback(result));
  transaction.follow(wasRolledBack ? { kind: 'rollback' } : effect);
  if (runtime.follow(effect)) transaction.reserved = undefined;
}

export function transactionStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = sessionOf(runner);
  session?.turns.transactionOpens('asked');
  return session?.turns.idle();
}

export function commitStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.existing(runner);
  const writer = Writer.existing(runner);
  // This driver will not wait when the COMMIT is sent, so the last moment to number is now.
  if (!writer || awaitsQueryHooks(runner) || writer.session.transaction.isNested)
    return session?.turns.idle();
  return prepareCommit(writer, true).then(() => writer.deferrals.close());
}

export function rollbackStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.existing(runner);
  const follow = () => session?.transaction.rollbackAsked();
  return session?.turns.idle()?.then(follow) ?? void follow();
}

export function rollbackEnds(runner: QueryRunner): Promise<void> | undefined {
  const session = Session.existing(runner);
  return session && catchUp(session);
}

function hasWorkBeforeCommit({ deferrals, open, session: { transaction } }: Writer): boolean {
  return transaction.isOpen && (!deferrals.isEmpty || !open.isEmpty || transaction.isSpoilt);
}

/** Does what must come before a statement that may commit. `undefined` if the statement can go at once. */
function prepareFor(writer: Writer, query: string): Promise<void> | undefined {
  const { db, runner, transaction } = writer.session;
  const effects = effectsOf(query, db.dialect.flavor);
  const commits = effects.some((effect) => transaction.commits(effect) || effect.kind === 'doubt');
  // After a change of tenant, the rows that wait could not be found any more.
  if (!commits && !effects.some(({ kind }) => kind === 'setting')) return undefined;
  if (awaitsQueryHooks(runner)) return prepareCommit(writer, commits);
  transaction.requireUnspoilt();
  const [row] = writer.deferrals.waiting;
  if (row) throw commitNotAwaited(row.series.subject);
  return undefined;
}

/** Numbers the rows that wait, and refuses to commit a placeholder. */
async function prepareCommit(writer: Writer, commits: boolean): Promise<void> {
  const { session, open, repair, deferrals } = writer;
  const { turns, transaction } = session;
  await turns.idle();
  transaction.requireUnspoilt();
  if (commits && !open.isEmpty) await turns.takeNext(() => repair.beforeCommit());
  if (!deferrals.isEmpty) await deferrals.number();
  transaction.requireUnspoilt();
}
