import { QueryFailedError, type AfterQueryEvent, type BeforeQueryEvent } from 'typeorm';
import { earlyBacklogOf, followEarly } from '../session/early';
import { Session } from '../session/session';
import { dialectOf } from '../store/dialect-for';
import { PROBE } from '../store/dialects/sqlite';
import { andThen, isPending } from '../support/eventually';
import { effectsOf, undoes, type Effect } from '../typeorm/effects';
import { probeQueryHooks } from '../typeorm/runner';
import { Statement } from '../typeorm/statement';
import { admitToCalls } from './admission';
import { prepareFor } from './before-commit';
import { holdBack } from './hold-back';
import { Writer } from './writer';

// These run for every statement of the application, so a connection gets a session only when it needs one.

export function statementStarts(event: BeforeQueryEvent): Promise<void> | undefined {
  const runner = event.queryRunner;
  const early = Session.existing(runner) ? undefined : earlyBacklogOf(runner);
  if (early) return void early.add();
  const session = Session.sharedOrExisting(runner);
  return session && admit(session, event);
}

function admit(session: Session, event: BeforeQueryEvent): Promise<void> | undefined {
  const { queryRunner: runner, query } = event;
  if (session.turns.isShared && query.includes(PROBE)) return undefined;
  const { transaction, turns, backlog } = session;
  const writer = Writer.needed(session);

  const prepared = writer && prepareFor(writer, query);
  if (prepared) {
    return prepared.then(() => {
      turns.statementStarts(query);
      backlog?.add();
    });
  }
  let checked = writer && admitToCalls(writer, query, event.parameters);
  if (checked || backlog?.isEmpty === false || transaction.isInDoubt || turns.isUndercut)
    checked = andThen(checked, () => holdBack(session, writer?.open.all ?? [], event));
  else backlog?.add();
  const hasWork = turns.hasProgressed || writer?.open.isEmpty === false;
  if (turns.isShared && hasWork && effectsOf(query, session.dialect.flavor).some(undoes)) {
    turns.isUndercut ||= turns.hasProgressed;
    writer?.outcomes.rollbackIs('sent');
  }
  turns.statementStarts(query);
  if (!isPending(checked)) return turns.isShared ? probeQueryHooks(runner) : undefined;
  return checked.catch((error: unknown) => {
    turns.statementEnds(query);
    throw error;
  });
}

export function statementEnds(event: AfterQueryEvent): Promise<void> | undefined {
  const session = Session.existing(event.queryRunner) ?? sessionAfter(event);
  return session && followEnd(session, event);
}

/** Makes one if the statement was of a kind that needs it. */
function sessionAfter({
  queryRunner: runner,
  query,
  success,
}: AfterQueryEvent): Session | undefined {
  if (success && followEarly(runner, query)) return undefined;
  const dialect = dialectOf(runner);
  if (!dialect) return undefined;
  const hasFailedInside = !success && (runner.isTransactionActive || earlyBacklogOf(runner));
  if (hasFailedInside || effectsOf(query, dialect.flavor).length > 0) return Session.of(runner);
  return void earlyBacklogOf(runner)?.remove();
}

function followEnd(session: Session, event: AfterQueryEvent): Promise<void> | undefined {
  const { queryRunner: runner, query, success } = event;
  if (session.turns.isShared && query.includes(PROBE)) return undefined;
  const effects = effectsOf(query, session.dialect.flavor);
  const { turns, transaction } = session;
  // The library's own statements run within a turn, which a repair must not make them wait for.
  const mayWait = !turns.isWorking;
  const { hasProgressed } = turns;
  const undoesWork = effects.some(undoes);
  turns.statementEnds(query, success && undoesWork);
  if (undoesWork) Writer.existing(runner)?.outcomes.rollbackIs('answered');
  session.backlog?.remove();

  let repaired: Promise<void> | undefined;
  if (success) {
    transaction.succeeded++;
    Writer.existing(runner)?.outcomes.statementSucceeded(event);
    for (const effect of effects) follow(session, effect, event.rawResults, hasProgressed);
  } else repaired = followFailure(session, effects, event);
  if (!repaired && transaction.awaitsAnswer)
    repaired = turns.takeNext(async () => transaction.confirm(session.db));
  return mayWait ? repaired : undefined;
}

/** The promise is for the repair. */
function followFailure(
  { dialect, runner, runtime, transaction, turns }: Session,
  effects: readonly Effect[],
  event: AfterQueryEvent,
): Promise<void> | undefined {
  const { query, parameters } = event;
  const error: unknown = event.error;
  if (effects.some(({ kind }) => kind === 'begin' || kind === 'savepoint'))
    turns.transactionOpens('done');
  transaction.fail(effects, error);
  const statement = Statement.read(query, parameters, dialect.flavor);
  const isOwn = turns.isWorking && (!statement || runtime.ownsTable(statement.table));
  if (effects.length > 0 || isOwn) return undefined;
  const writer = Writer.existing(runner);
  return writer?.outcomes.statementFailed(
    statement,
    writer.open.awaiting(event),
    new QueryFailedError(query, parameters as unknown[], error as Error),
  );
}

const isRollback = (result: unknown) =>
  (result as { command?: string } | undefined)?.command === 'ROLLBACK';

function follow(
  { runner, transaction, runtime }: Session,
  effect: Effect,
  result: unknown,
  isMidTurn: boolean,
): void {
  if (effect.kind === 'savepoint') {
    // A hook may roll its own nested transaction back before the call goes on.
    const live = Writer.existing(runner)?.open.live ?? [];
    const hasGoneOn = () => live.some(({ state }) => state === 'settling' || state === 'written');
    return transaction.follow(effect, () => isMidTurn || hasGoneOn());
  }
  // PostgreSQL answers the COMMIT of a failed transaction with ROLLBACK, and no error.
  const wasRolledBack =
    effect.kind === 'commit' &&
    (Array.isArray(result) ? result.some(isRollback) : isRollback(result));
  transaction.follow(wasRolledBack ? { kind: 'rollback' } : effect);
  if (runtime.follow(effect)) transaction.reserved = undefined;
}
