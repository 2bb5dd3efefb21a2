import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { describeScope, type Series, type TableSeries } from '../../series/series';
import type { ScopeTexts } from '../../store/keys';
import { ascending } from '../../support/collections';

import type { AuditPlace, AuditReport } from '../types';
import type { Explained } from './explained';

const MAX_ENTRIES = 10_000;

type Lists = Required<Omit<AuditReport, 'ok' | 'omitted' | 'hasHiddenRows' | 'badRules'>>;

/** Collects an audit's findings, in bounded memory. */
export class AuditLog {
  private readonly lists: Lists = {
    gaps: [],
    steppedOver: [],
    duplicates: [],
    behind: [],
    unparsed: [],
    unnumbered: [],
    outOfOrder: [],
    wrongValues: [],
  };
  private omitted = 0;

  constructor(
    private readonly series: Series,
    private readonly hasHiddenRows: boolean,
    private readonly explained: Explained,
  ) {}

  isFull(name: keyof Lists): boolean {
    return this.lists[name].length >= MAX_ENTRIES;
  }

  add<Name extends keyof Lists>(
    name: Name,
    { scope, period }: { scope: ScopeTexts; period: string },
    details: Omit<Lists[Name][number], keyof AuditPlace>,
  ): void {
    const list: AuditPlace[] = this.lists[name];
    const finding = {
      scope: describeScope(this.series, scope),
      period: period || null,
      ...details,
    };
    if (this.explained.covers(name, finding)) return;
    if (this.isFull(name)) this.omitted++;
    else list.push(finding);
  }

  addUnparsed(source: TableSeries, { run, row, reason = '' }: StoredNumber): void {
    this.add('unparsed', run, { entity: source.metadata.name, value: row.text ?? '', reason });
  }

  report(found: AuditReport['badRules'] = []): AuditReport {
    const badRules = found.filter((one) => !this.explained.covers('badRules', one));
    for (const list of Object.values(this.lists)) list.sort(byPlace);
    const { outOfOrder, wrongValues, steppedOver, ...always } = this.lists;
    const isChronological = this.series.declaration.chronological;
    return {
      ok: [...Object.values(always), outOfOrder, wrongValues, badRules].every(
        (list) => list.length === 0,
      ),
      ...always,
      ...(steppedOver.length > 0 && { steppedOver }),
      ...(isChronological && { outOfOrder }),
      ...(this.series.sources.some(({ valueColumn }) => valueColumn) && { wrongValues }),
      ...(badRules.length > 0 && { badRules }),
      omitted: this.omitted,
      ...(this.hasHiddenRows && { hasHiddenRows: true }),
    };
  }
}

// Built on first use: loading collation data would slow every application's start.
let natural: Intl.Collator | undefined;

export function byPlace(a: AuditPlace, b: AuditPlace): number {
  natural ??= new Intl.Collator('en', { numeric: true });
  return (
    natural.compare(JSON.stringify(a.scope), JSON.stringify(b.scope)) ||
    ascending(a.period ?? '', b.period ?? '')
  );
}
