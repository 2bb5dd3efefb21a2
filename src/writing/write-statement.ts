import type { QueryResult } from 'typeorm';
import { issue } from '../issuing/issue';
import type { PlacedRequest } from '../issuing/model/request';
import { catchUp, suspect, suspectIfCommitFails } from '../issuing/recovery';
import { holdersOf } from '../issuing/stored/find-number';
import { doubtTables, isSurveyed, survey } from '../series/introspect';
import { Pause, type Step } from '../session/task';
import { addOnce, zip } from '../support/collections';
import type { Statement } from '../typeorm/statement';
import type { Call, CallRow } from './model/call';
import { openRequests } from './model/cell';
import { Write } from './model/change-set';
import { isSameScope } from './plan/decide';
import { plan, planAhead } from './plan/plan';
import { respellDates, type Intent } from './plan/scope';
import { correctReturned } from './statements/returned-rows';
import { Writer } from './unit-of-work';

/** A row, and the object that holds its values in the statement. */
export type Sent = [row: CallRow, values: object];

/** What differs between an INSERT and an UPDATE. */
export interface Kind {
  scopeOf(sent: Sent, statement: Statement): Intent[1];
  /** Adjusts the plan before any counter moves, and may write the statement in a shorter way. */
  prepare(
    write: Write<CallRow>,
    statement: Statement,
    sent: Sent[],
  ): Promise<QueryResult | undefined> | undefined;
  /** Puts the numbers into the statement, and sends it. */
  send(write: Write<CallRow>, statement: Statement, sent: Sent[]): Promise<QueryResult>;
  /** Holds what the database did against what was asked. */
  confirm(
    write: Write<CallRow>,
    statement: Statement,
    result: QueryResult,
  ): Promise<void> | undefined;
}

/** One step: plans the statement's rows, takes their numbers, sends it, and gives them back if it fails. */
export async function send(statement: Statement, sent: Sent[], kind: Kind): Promise<QueryResult> {
  const writer = Writer.of(statement.runner);
  const rows = sent.map(([row]) => row);
  const [{ call, series }] = rows as [CallRow];
  const options = { subject: series.subject, owner: call, ownsRunner: statement.ownsRunner };
  try {
    return await writer.session.step(options, async (step) => {
      call.requireWhole(series.subject);
      const write = new Write(step, call, rows, writer.canDefer(step));
      let result: QueryResult | undefined;
      try {
        const planned = planRows(write, statement, sent, kind);
        const all = Array.isArray(planned) ? planned : await planned;
        const prepared = kind.prepare(write, statement, sent);
        result = prepared && (await prepared);
        if (!result) {
          const requests = openRequests(all);
          if (requests.length > 0 || all !== rows)
            writer.reservations.note(step, call, await issue(step, requests));
          result = await kind.send(write, statement, sent);
        }
        for (const row of rows) call.unsent.delete(row);
        write.record();
        if (step.isInCallers) step.transaction.record(call.undoMark);
        const confirmed = kind.confirm(write, statement, result);
        if (confirmed) await confirmed;
        correctReturned(write, statement, sent, result);
        suspectIfCommitFails(step, write.freshRequests);
        writer.reservations.fill(step, call, rows);
        return result;
      } catch (error) {
        await takeBack(writer, write, error, result !== undefined);
        throw error;
      }
    });
  } catch (error) {
    await catchUp(writer.session);
    throw error;
  }
}

/** Returns the rows that it has planned: the statement's own, and perhaps later ones of the call. */
function planRows(
  write: Write<CallRow>,
  statement: Statement,
  sent: Sent[],
  kind: Kind,
): readonly CallRow[] | Promise<readonly CallRow[]> {
  const { step, call, rows } = write;
  const unsurveyed = findUnsurveyed(step, call, rows);
  if (unsurveyed)
    return survey(step, unsurveyed).then(() => planSurveyed(write, statement, sent, kind));
  return planSurveyed(write, statement, sent, kind);
}

function findUnsurveyed({ db }: Step, call: Call, rows: readonly CallRow[]) {
  const all: CallRow['series'][] = [];
  for (const { series } of call.reach === 'all' ? call.unsent : rows) addOnce(all, series);
  const unsurveyed = all.filter((series) => !isSurveyed(db, series));
  return unsurveyed.length > 0 ? unsurveyed : undefined;
}

function planSurveyed(
  write: Write<CallRow>,
  statement: Statement,
  sent: Sent[],
  kind: Kind,
): readonly CallRow[] | Promise<readonly CallRow[]> {
  const { step, rows } = write;
  const own = sent.map((one): Intent => {
    const [row, values] = one;
    respellDates(row.series, row.entity);
    respellDates(row.series, values);
    return [row, kind.scopeOf(one, statement)];
  });
  const isAsForetold = ([row, scope]: Intent) =>
    row.stage.is === 'open' || isSameScope(scope, row.foretold);
  if (!own.every(isAsForetold)) {
    const replan = () => {
      for (const [row] of own.filter((one) => !isAsForetold(one))) row.reopen();
      return planSurveyed(write, statement, sent, kind);
    };
    return Writer.of(write.call.session.runner).reservations.giveBack(step).then(replan);
  }

  const open = own.filter(([{ stage }]) => stage.is === 'open');
  if (open.length === 0) return rows;
  const intents = step.isInCallers ? planAhead(write, open) : open;
  for (const [row, scope] of intents) row.foretold = scope;
  const all = intents === open ? rows : intents.map(([row]) => row);
  return plan(write, intents)?.then(() => all) ?? all;
}

/** Leaves no trace of a step that has failed, or else keeps its transaction from being committed. */
async function takeBack(
  writer: Writer,
  write: Write<CallRow>,
  error: unknown,
  wasWritten: boolean,
): Promise<void> {
  const { step, call, rows, subject } = write;
  const { transaction } = step;
  write.changes.takeBack();
  if (error instanceof Pause && (!wasWritten || step.ownsTransaction))
    return call.startOver(rows, wasWritten);
  suspect(step, write.freshRequests, error);
  doubtTables(step.db, rows, error);
  for (const row of rows) call.unsent.delete(row);
  if (!transaction.isOpen || transaction.isAborted || step.ownsTransaction) return;
  if (wasWritten) return transaction.spoil(subject, error);
  try {
    // A statement may fail after it has stored some rows, and a number may be taken by another row.
    const issued = rows.filter(
      ({ stage }) => stage.is === 'issued' && stage.request.run && stage.request.text !== undefined,
    );
    const requests = issued.map(
      ({ stage }) => (stage as { request: PlacedRequest & { text: string } }).request,
    );
    const holders = writer.reservations.holder ? await holdersOf(step.db, requests) : [];
    const unstored = zip(issued, holders).filter(([, found]) => !found?.length);
    await writer.reservations.giveBack(
      step,
      unstored.map(([row]) => row),
    );
  } catch (cause) {
    transaction.spoil(subject, cause);
  }
}
