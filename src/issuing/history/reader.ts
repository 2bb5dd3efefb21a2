import type { History } from '../../series/history/history';
import { BoundedMap } from '../../support/bounded-map';
import { chunks } from '../../support/collections';
import type { Context } from '../model/context';
import type { Run } from '../model/run';
import { closingEvents } from './closing';
import { attachMarks, endsWithRuleOf, readHistories, type Histories } from './history-rows';

const SCOPES_PER_STATEMENT = 1_000;

/** Reads histories as the next save would leave them, and writes nothing. */
export class HistoryReader {
  /** The marks whose rules were edited since their last save. */
  readonly edited = new Set<string>();
  private readonly known = new BoundedMap<string, History | null>();

  constructor(private readonly context: Pick<Context, 'db' | 'clock'>) {}

  async of(runs: readonly Run[]): Promise<Histories> {
    const histories: Histories = new Map();
    const unknown = (await attachMarks(this.context.db, runs)).filter(({ id }) => {
      const history = this.known.get(id);
      if (history) histories.set(id, history);
      return history === undefined;
    });
    for (const marks of chunks(unknown, SCOPES_PER_STATEMENT)) {
      const stored = await readHistories(this.context.db, marks);
      const edited = marks.flatMap((mark) => {
        const history = stored.get(mark.id);
        return history && !endsWithRuleOf(mark.series, history) ? { mark, history } : [];
      });
      const closings = await closingEvents(this.context, edited);
      for (const { id } of marks) {
        const events = closings.get(id);
        if (events) this.edited.add(id);
        const history = events ? stored.get(id)?.with(events) : stored.get(id);
        this.known.set(id, history ?? null);
        if (history) histories.set(id, history);
      }
    }
    return histories;
  }
}
