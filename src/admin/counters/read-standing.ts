import { isMerged, readLegacyCounters } from '../../issuing/counters/legacy-keys';
import { standingOf, type Standing } from '../../issuing/counters/standing';
import { historyOf } from '../../issuing/history/history-rows';
import { HistoryReader } from '../../issuing/history/reader';
import type { Context } from '../../issuing/model/context';
import type { Run } from '../../issuing/model/run';
import { findHighest, findHighestInScope } from '../../issuing/stored/highest';
import { readCounter } from '../../store/counters';
import { higher } from '../../support/integers';

interface StandingOptions {
  /** Stored rows count even if they are ahead of the counter, which a save would not notice. */
  withTable?: boolean;
  reader?: HistoryReader;
}

/** Reads what the next save would find, and writes nothing. */
export async function readStanding(
  context: Context,
  run: Run,
  { withTable = false, reader = new HistoryReader(context) }: StandingOptions = {},
): Promise<Standing> {
  const histories = await reader.read([run]);
  const { id, historyHead, series } = run;
  const own = await readCounter(context.db, series.subject, id);
  const legacy = await readLegacyCounters(context, run);
  const counter = legacy.reduce((highest, { value }) => higher(highest, value), own);

  const hasNewRule =
    historyHead &&
    (reader.edited.has(historyHead.id) || (series.isRuled && !histories.has(historyHead.id)));
  const mayBeBehind = !isMerged(context, run) || context.runtime.unverifiedCounters.get(id);
  let stored;
  if (hasNewRule && own !== undefined)
    stored = await findHighestInScope(context, historyHead, histories);
  else if (own === undefined || withTable || mayBeBehind)
    stored = await findHighest(context, [run], histories);
  return standingOf(run, counter, historyOf(run, histories), stored?.get(id));
}
