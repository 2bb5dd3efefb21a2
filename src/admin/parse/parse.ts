import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import type { Moment } from '../../format/dates/calendar';
import { historyOf, type Histories } from '../../issuing/history/history-rows';
import { HistoryReader } from '../../issuing/history/reader';
import { RequestBuilder } from '../../issuing/model/request-builder';
import { resolveRun, type Run } from '../../issuing/model/run';
import { StoredNumbers, type StoredNumber } from '../../issuing/stored/stored-numbers';
import { readableFieldsOf } from '../../series/fields';
import type { History } from '../../series/history/history';
import { NO_OVERLAY, withOverlay, type EntityView } from '../../series/overlay';
import { NumberReader, periodAt, repeatsEachPeriod } from '../../series/read-number';
import type { Series } from '../../series/series';
import type { Session } from '../../session/session';
import { allOf } from '../../store/sql';
import { chunks } from '../../support/collections';
import { numberOrDigits } from '../../support/integers';
import { asProperty } from '../counters/next';
import {
  dateOfSample,
  loadParentsOfSample,
  rulesOf,
  scopeOfSample,
  viewOfSample,
} from '../reading/sample';
import type { ParsedNumber } from '../types';
import { bestGuess } from './best-guess';
import { guessesFor, type Guess } from './guesses';

/** No number comes near this length, and the time that a reading takes grows with it. */
const MOST_CHARACTERS = 2_000;
const TEXTS_PER_QUERY = 1_000;

/** What is known of the scope in which a text is read. */
interface Search {
  series: Series;
  /** Any run of the scope. Absent if the sample does not name one. */
  run: Run | undefined;
  view: EntityView;
  date: Moment | undefined;
}

export async function parse(
  session: Session,
  base: Series,
  given: unknown,
  sample: unknown,
): Promise<ParsedNumber<unknown> | null> {
  if (!/^(string|number|bigint)$/.test(typeof given))
    throw invalidArgument(base.subject, `the text is ${show(given)}`, 'Pass a string');
  const typed = String(given).trim();
  // The columns' defaults are left out, since they say nothing of the row that is looked for.
  const view = { ...viewOfSample(base, sample), overlay: NO_OVERLAY };
  await loadParentsOfSample(session, base, view);
  const requests = new RequestBuilder(session.runtime.settings.now);
  // Without `perScope` all scopes print alike, so the sample need not name one.
  const needsScope =
    base.declaration.perScope || base.scope.every((field) => field.read(view.entity) !== undefined);
  const scope = needsScope ? scopeOfSample(base, view) : undefined;
  const series = scope ? await rulesOf(session).ask(base, scope) : base;
  const run = scope && (await resolveRun(session.db, { series, scope, period: '' }));
  return readNumber(
    session,
    { series, run, view, date: dateOfSample(requests, series, view) },
    typed,
  );
}

async function readNumber(
  session: Session,
  search: Search,
  typed: string,
): Promise<ParsedNumber<unknown> | null> {
  const { series, run, view, date } = search;
  if (typed.length > MOST_CHARACTERS) return null;
  const histories = await new HistoryReader(session).read(run ? [run] : []);
  const history = run && historyOf(run, histories);
  const fields = withOverlay(view, (entity) => readableFieldsOf(series, entity));
  const guesses = guessesFor(series, history, typed, fields);
  const rows = await findRows(session, search, histories, isPlain(guesses, history) ? [] : guesses);
  const reader = new NumberReader(series, session.clock.momentFor(series).year);
  const best = bestGuess({ series, reader, history, rows }, guesses);
  if (!best) return null;
  // A text that does not print its period is held by rows of many, so no row can tell which is meant.
  const period = repeatsEachPeriod(series) ? date && periodAt(series, () => date) : best.period;
  return {
    number: asProperty(series, best.text),
    value: typeof best.value === 'bigint' ? numberOrDigits(best.value) : best.value,
    period: period || null,
  };
}

/** Whether today's format gives the only reading, so that no row could change the answer. */
function isPlain([first, second]: Guess[], history: History | undefined): boolean {
  return !second && first?.source === 'today' && !first.isFree && !history?.hasPast;
}

/** Returns one stored number for each text that a row holds. */
async function findRows(
  { db, clock }: Session,
  { series, run }: Search,
  histories: Histories,
  guesses: Guess[],
) {
  const texts = [...new Set(guesses.map(({ text }) => text))];
  const rows = new Map<string, StoredNumber>();
  for (const source of series.sources) {
    const reader = new StoredNumbers(db, source, clock.momentFor(series).year, { histories });
    const { table } = reader;
    for (const some of chunks(
      texts.filter((text) => source.column.canHold(text)),
      TEXTS_PER_QUERY,
    )) {
      const where = allOf(
        run && table.inScopes([run.scope]),
        table.isIn(source.column.metadata, some),
      );
      for await (const page of reader.readPages(where))
        for (const number of page) rows.set(number.row.text?.trimEnd() ?? '', number);
    }
  }
  return rows;
}
