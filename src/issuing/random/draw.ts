import type { Drawing } from '../../decorators/declaration';
import { invalidOption } from '../../errors/setup-errors';
import { show } from '../../errors/wording';
import { triesExhausted, valuesExhausted } from '../../errors/write-errors';
import { withOverlay } from '../../series/overlay';
import { Shuffle } from '../../support/shuffle';
import { print } from '../model/print';
import type { RunRequest } from '../model/request';
import type { Candidate } from '../stored/find-number';

const MOST_PROBES = 4_096;

export interface Proposal extends Candidate {
  draw: Draw;
}

/** The search for free values on behalf of requests that could use each other's. */
export class Draw {
  /** Looked free, and not yet claimed. */
  readonly promising: (Proposal & { id: string })[] = [];
  private readonly drawing: Drawing;
  private readonly shuffle: Shuffle | undefined;
  private served = 0;
  private tries = 0;

  constructor(private readonly requests: [RunRequest, ...RunRequest[]]) {
    this.drawing = requests[0].series.values as Drawing;
    if (typeof this.drawing.from !== 'function') this.shuffle = new Shuffle(this.drawing.from.size);
  }

  get missing(): number {
    return this.requests.length - this.served;
  }

  accept(text: string): void {
    (this.requests[this.served++] as RunRequest).text = text;
  }

  /** One value a request at first; more as the space proves to be full. */
  propose(): Proposal[] {
    const wanted = this.missing - this.promising.length;
    if (wanted <= 0) return [];
    const [request] = this.requests;
    const { run, series, view } = request;
    const { from, maxTries } = this.drawing;
    if (this.tries >= maxTries) throw triesExhausted(series.subject, maxTries);

    if (typeof from === 'function') {
      this.tries++;
      const value = withOverlay(view, from);
      if (typeof value === 'string' && value !== '')
        return [{ draw: this, run, text: print(request, value) }];
      throw invalidOption(
        series.subject,
        `generate returned ${show(value)}`,
        'Return non-empty text',
      );
    }

    const each = Math.max(
      1,
      Math.min(3 * this.tries, maxTries - this.tries, Math.floor(MOST_PROBES / wanted)),
    );
    this.tries += each;
    const proposals: Proposal[] = [];
    while (proposals.length < wanted * each) {
      const index = this.shuffle?.next();
      if (index === undefined) break;
      proposals.push({ draw: this, run, text: print(request, from.at(index)) });
    }
    if (proposals.length + this.promising.length < this.missing)
      throw valuesExhausted(series.subject, from.size);
    return proposals;
  }
}
