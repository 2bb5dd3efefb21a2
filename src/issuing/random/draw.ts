import type { Callback, Drawing } from '../../decorators/declaration';
import { invalidOption } from '../../errors/setup-errors';
import { show } from '../../errors/wording';
import { triesExhausted, valuesExhausted } from '../../errors/write-errors';
import type { ValueSpace } from '../../format/value-space';
import { forScope } from '../../series/error-scope';
import { withOverlay } from '../../series/overlay';
import type { NonEmpty } from '../../support/collections';
import { required } from '../../support/required';
import { Shuffle } from '../../support/shuffle';
import { print } from '../model/print';
import type { RunRequest } from '../model/request';
import type { Candidate, Identified } from '../stored/find-number';

const MOST_PROBES = 4_096;

export interface Proposal extends Candidate {
  draw: Draw;
}

/** The search for free codes on behalf of requests that could use each other's. */
export class Draw {
  /** Proposals that looked free, and have not been claimed yet. */
  readonly promising: Identified<Proposal>[] = [];
  private readonly drawing: Drawing;
  private shuffle: Shuffle | undefined;
  private served = 0;
  private tries = 0;

  constructor(private readonly requests: NonEmpty<RunRequest>) {
    const { values } = requests[0].series;
    this.drawing = required(values.type === 'random' ? values : undefined, "a series' drawing");
  }

  get missing(): number {
    return this.requests.length - this.served;
  }

  accept(text: string): void {
    const request = required(this.requests[this.served], 'a request for a claimed code');
    request.text = text;
    this.served++;
  }

  propose(): Proposal[] {
    return forScope(this.requests[0], () => this.proposeMissing());
  }

  private proposeMissing(): Proposal[] {
    const wanted = this.missing - this.promising.length;
    if (wanted <= 0) return [];
    const { from, maxTries } = this.drawing;
    if (this.tries >= maxTries) throw triesExhausted(this.requests[0].series.subject, maxTries);
    return typeof from === 'function' ? [this.generate(from)] : this.pick(from, wanted);
  }

  private generate(callback: Callback): Proposal {
    const [{ series, view }] = this.requests;
    this.tries++;
    const value = withOverlay(view, callback);
    if (typeof value === 'string' && value !== '') return this.proposalOf(value);
    throw invalidOption(
      series.subject,
      `generate returned ${show(value)}`,
      'Return non-empty text',
    );
  }

  /** Picks one value for each request at first, and more as the space proves to be full. */
  private pick(space: ValueSpace, wanted: number): Proposal[] {
    const triesLeft = this.drawing.maxTries - this.tries;
    const each = Math.max(1, Math.min(3 * this.tries, triesLeft, Math.floor(MOST_PROBES / wanted)));
    this.tries += each;
    this.shuffle ??= new Shuffle(space.size);
    const proposals: Proposal[] = [];
    while (proposals.length < wanted * each) {
      const index = this.shuffle.next();
      if (index === undefined) break;
      proposals.push(this.proposalOf(space.at(index)));
    }
    if (proposals.length < wanted)
      throw valuesExhausted(this.requests[0].series.subject, space.size);
    return proposals;
  }

  private proposalOf(value: bigint | string): Proposal {
    const [request] = this.requests;
    return { draw: this, run: request.run, text: print(request, value) };
  }
}
