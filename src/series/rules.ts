import { hash } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import type { ManagedCallback } from '../decorators/declaration';
import { declareRule } from '../decorators/declare-rule';
import type { Settings } from '../decorators/settings';
import { show } from '../errors/wording';
import { keyOfScope, type ScopeTexts } from '../store/keys';
import { BoundedMap } from '../support/bounded-map';
import { requireAgreement } from './agreement';
import { requireDigits, withSettings } from './bind';
import { refuseRepeats } from './repeats';
import { describeScope, type Series, type TableSeries } from './series';

const REMEMBERED_RULES = 500;
const REMEMBERED_LENGTH = 5_000;

/** Parsed rules, by scope and by what `perScope` returned. */
const parsed = new WeakMap<Series, BoundedMap<string, Series>>();

/** Each scope's own version of a series. One instance serves one call, and asks once for each scope. */
export class Rules {
  private readonly found = new Map<Series, Map<string, Series>>();
  private readonly returned = new Map<ManagedCallback, Map<string, Promise<unknown>>>();

  constructor(
    private readonly manager: EntityManager,
    private readonly settings: Settings,
  ) {}

  async ask<Kind extends Series>(series: Kind, scope: ScopeTexts): Promise<Kind> {
    if (!series.declaration.perScope) return series;
    const byScope = within(this.found, series);
    const key = keyOfScope(scope);
    if (!byScope.has(key)) {
      const rules = new Map<Series, unknown>();
      for (const one of [series, ...series.sources]) rules.set(one, await this.call(one, scope));
      byScope.set(key, this.parse(series, scope, rules));
    }
    return byScope.get(key) as Kind;
  }

  private call(series: Series, scope: ScopeTexts): Promise<unknown> | undefined {
    const ruleFor = series.declaration.perScope?.ruleFor;
    if (!ruleFor) return undefined;
    const byScope = within(this.returned, ruleFor);
    const described = describeScope(series, scope);
    const key = JSON.stringify(described);
    if (!byScope.has(key)) byScope.set(key, (async () => await ruleFor(described, this.manager))());
    return byScope.get(key);
  }

  private parse(series: Series, scope: ScopeTexts, rules: Map<Series, unknown>): Series {
    const key = keyOf(scope, [...rules.values()]);
    const memory = parsed.get(series) ?? new BoundedMap<string, Series>(REMEMBERED_RULES);
    parsed.set(series, memory);
    const known = key && memory.get(key);
    if (known) return known;

    const ruled = new Map([...rules].map(([one, rule]) => [one, this.apply(one, scope, rule)]));
    const sources = series.sources.map((one) => ruled.get(one) as TableSeries);
    const own = ruled.get(series) as Series;
    const fingerprint = fingerprintOf(sources.length > 0 ? sources : [own]);
    for (const one of ruled.values()) Object.assign(one, { sources, fingerprint });
    requireAgreement(own, sources);
    if (key) memory.set(key, own);
    return own;
  }

  private apply(base: Series, scope: ScopeTexts, rule: unknown): Series {
    const subject = `${base.subject} for ${show(describeScope(base, scope))}`;
    const declaration = declareRule(subject, base.declaration, rule);
    const hasDaily = base.scope.some(({ name }) => name === 'daily');
    const { common } = withSettings(subject, declaration, this.settings, hasDaily);
    const series = {
      ...base,
      ...common,
      fieldPaths: base.fieldPaths,
      dateColumn: base.dateColumn?.inZone(subject, common.timeZone),
    };
    if (series.column?.range) requireDigits(series);
    if (series.metadata) refuseRepeats(series as TableSeries);
    return series;
  }
}

function within<Key, Value>(maps: Map<Key, Map<string, Value>>, key: Key): Map<string, Value> {
  return maps.get(key) ?? (maps.set(key, new Map()).get(key) as Map<string, Value>);
}

/** `undefined` for rules that text cannot tell apart, or that would take too much memory. */
function keyOf(scope: ScopeTexts, rules: unknown[]): string | undefined {
  try {
    const key = JSON.stringify([scope, rules], (_, value: unknown) => {
      if (typeof value === 'function' || Number.isNaN(value)) throw new TypeError();
      return typeof value === 'bigint' ? String(value) : value;
    });
    return key.length <= REMEMBERED_LENGTH ? key : undefined;
  } catch {
    return undefined;
  }
}

/** Stands for all that decides how stored numbers are read, and which counter they belong to. */
function fingerprintOf(all: readonly Series[]): bigint {
  const traits = all.map(({ format, declaration, reset, timeZone, values }) =>
    JSON.stringify([
      [format, ...declaration.formerFormats].map(({ source }) => source),
      typeof format.options.checkDigit === 'function' || format.options.checkDigit,
      [reset, timeZone, format.options.fiscalYearStart],
      values.type === 'sequential' && String(values.maximum),
    ]),
  );
  return BigInt(`0x1${hash('sha256', traits.sort().join()).slice(0, 14)}`);
}
