import type { OptionReader } from '../../decorators/option-reader';
import type { Series } from '../../series/series';

/** The parts of each kind of finding that say which fault it is. */
const IDENTITIES = {
  duplicates: ['value'],
  behind: ['counter', 'highest'],
  unparsed: ['entity', 'value'],
  unnumbered: ['entity', 'key'],
  outOfOrder: ['value', 'date'],
  wrongValues: ['entity', 'key', 'stored', 'expected'],
  badRules: ['reason'],
} as const;

type Name = keyof typeof IDENTITIES;
type Finding = Record<string, unknown>;

/** The findings of earlier reports, which are not listed again. */
export class Explained {
  readonly gaps: unknown[] = [];
  /** How many rows each finding may still stand for. */
  private readonly allowances = new Map<string, number>();

  /** Takes a report or several, also after a trip through JSON. */
  constructor(
    private readonly series: Series,
    options: OptionReader,
  ) {
    const isReport = (one: Finding | null) =>
      ['gaps', 'duplicates'].every((name) => Array.isArray(one?.[name])) &&
      Object.keys(IDENTITIES).every((name) => Array.isArray(one?.[name] ?? []));
    const reports = options.read('explained', 'an earlier report, or a list of them', (value) => {
      const all = [value].flat() as Record<string, Finding[] | undefined>[];
      return all.every(isReport) ? all : undefined;
    });
    for (const report of reports ?? []) {
      for (const gap of report.gaps ?? []) this.gaps.push(gap);
      const own = new Map<string, number>();
      for (const name of Object.keys(IDENTITIES) as Name[]) {
        for (const finding of report[name] ?? []) {
          const key = this.keyOf(name, Object(finding) as Finding);
          own.set(key, (own.get(key) ?? 0) + Number(finding?.count ?? 1));
        }
      }
      for (const [key, count] of own)
        this.allowances.set(key, Math.max(count, this.allowances.get(key) ?? 0));
    }
  }

  /** Whether the finding is an old one. One more row with the same fault makes it new. */
  covers(name: string, finding: object): boolean {
    if (this.allowances.size === 0 || !(name in IDENTITIES)) return false;
    const key = this.keyOf(name as Name, finding as Finding);
    const left = (this.allowances.get(key) ?? 0) - Number((finding as Finding).count ?? 1);
    if (left >= 0) this.allowances.set(key, left);
    return left >= 0;
  }

  /** Alike however a tool has ordered the keys of the JSON, or spelt its integers. */
  private keyOf(name: Name, finding: Finding): string {
    const scope = Object(finding.scope) as Finding;
    const parts = [
      finding.period,
      ...this.series.scope.map((field) => scope[field.name]),
      ...IDENTITIES[name].map((part) => finding[part]),
    ];
    return JSON.stringify([name, ...parts], (_, value: unknown) => {
      if (typeof value === 'number' || typeof value === 'bigint') return String(value);
      return value && typeof value === 'object' && !Array.isArray(value)
        ? Object.entries(value).sort()
        : value;
    });
  }
}
