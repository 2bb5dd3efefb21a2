import { History } from '../../series/history';
import { ruleOf } from '../../series/past-rule';
import { BoundedMap } from '../../support/bounded-map';
import type { Context } from '../context';
import type { Run } from '../run';
import { closingEntries, positionsIn, printedDates, type Positions } from './closing';
import { attachMarks, readHistories, type Histories } from './marks';

/** Reads histories as the next save would leave them, and writes nothing. */
export class HistoryReader {
  /** The marks whose rules were edited since their last save. */
  readonly edited = new Set<string>();
  private readonly known = new BoundedMap<string, History | null>();
  private readonly positions = new Map<string, Map<string, Positions>>();

  constructor(
    private readonly context: Pick<Context, 'db' | 'clock'>,
    /** Judging a new text takes the dates of the stored ones. Reading those does not. */
    private readonly purpose: 'issuing' | 'reading',
  ) {}

  async of(runs: readonly Run[]): Promise<Histories> {
    const { context } = this;
    const { db } = context;
    const marks = await attachMarks(db, runs);
    const histories: Histories = new Map();
    const unknown = marks.filter(({ id }) => {
      const history = this.known.get(id);
      if (history) histories.set(id, history);
      return history === undefined;
    });
    const stored = await readHistories(db, unknown);
    for (const mark of unknown) {
      let history = stored.get(mark.id);
      if (history && history.rule.json !== ruleOf(mark.series).json) {
        this.edited.add(mark.id);
        const { name } = mark.series;
        if (!this.positions.has(name)) this.positions.set(name, await positionsIn(db, mark.series));
        const dates =
          this.purpose === 'issuing' ? await printedDates(db, mark, history) : undefined;
        history = new History([
          ...history.entries,
          ...closingEntries(context, mark, history, this.positions.get(name)?.get(mark.id), dates),
        ]);
      }
      this.known.set(mark.id, history ?? null);
      if (history) histories.set(mark.id, history);
    }
    return histories;
  }
}
