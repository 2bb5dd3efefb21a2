import type { History } from '../../series/history/history';
import { BoundedMap } from '../../support/bounded-map';
import { chunks } from '../../support/collections';
import type { DatabaseAndClock } from '../model/context';
import type { Run } from '../model/run';
import { prepareClosings } from './closing';
import { attachHeads, endsWithRuleOf, readHistories, type Histories } from './history-rows';

const SCOPES_PER_STATEMENT = 1_000;

/** Reads histories as the next save would leave them, and writes nothing. */
export class HistoryReader {
  /** The heads whose rules were edited since their last save. */
  readonly edited = new Set<string>();
  /** `null` stands for a scope that has no stored history. */
  private readonly known = new BoundedMap<string, History | null>();

  constructor(private readonly context: DatabaseAndClock) {}

  async read(runs: readonly Run[]): Promise<Histories> {
    const histories: Histories = new Map();
    const unknown: Run[] = [];
    for (const head of await attachHeads(this.context.db, runs)) {
      const history = this.known.get(head.id);
      if (history) histories.set(head.id, history);
      if (history === undefined) unknown.push(head);
    }
    for (const heads of chunks(unknown, SCOPES_PER_STATEMENT)) {
      const stored = await readHistories(this.context.db, heads);
      const edited = heads.flatMap((head) => {
        const history = stored.get(head.id);
        return history && !endsWithRuleOf(head.series, history) ? { head, history } : [];
      });
      const closings = await prepareClosings(this.context, edited);
      for (const { id } of heads) {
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
