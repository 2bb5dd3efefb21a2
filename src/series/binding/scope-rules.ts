import type { EntityManager } from 'typeorm';
import type { ManagedCallback } from '../../decorators/declaration';
import { declareRule } from '../../decorators/declare-rule';
import type { Settings } from '../../decorators/settings';
import { show } from '../../errors/wording';
import { keyOfScope, type ScopeTexts } from '../../store/keys';
import { BoundedMap } from '../../support/bounded-map';
import { describeScope, requireDigits, type Series, type TableSeries } from '../series';
import { requireAgreement } from './agreement';
import { withSettings } from './bind';
import { refuseRepeats } from './repeats';

const REMEMBERED_RULES = 500;
const REMEMBERED_LENGTH = 5_000;

/** Parsed rules, by scope and by what `perScope` returned. */
const parsed = new WeakMap<Series, BoundedMap<string, Series>>();

/** Each scope's own version of a series. One instance serves one call, and asks once for each scope. */
export class ScopeRules {
  private readonly found = new Map<Series, Map<string, Series | { error: unknown }>>();
  private readonly returned = new Map<ManagedCallback, Map<string, Promise<unknown>>>();
  private readonly faults = new Map<string, { scope: Record<string, unknown>; reason: string }>();

  constructor(
    private readonly manager: EntityManager,
    private readonly settings: Settings,
  ) {}

  /** Throws what `perScope` threw, or why its rule is bad. */
  async ask<Kind extends Series>(series: Kind, scope: ScopeTexts): Promise<Kind> {
    await this.load(series, scope);
    return this.of(series, scope);
  }

  /** Whether `of` can answer. */
  knows(series: Series, scope: ScopeTexts): boolean {
    return !series.declaration.perScope || within(this.found, series).has(keyOfScope(scope));
  }

  /** Runs the callbacks, so call it with no lock held. A failure is kept for whoever needs the rule. */
  async load(series: Series, scope: ScopeTexts): Promise<void> {
    if (this.knows(series, scope)) return;
    let outcome: Series | { error: unknown };
    try {
      const rules = new Map<Series, unknown>();
      for (const one of [series, ...series.sources]) rules.set(one, await this.call(one, scope));
      outcome = this.parse(series, scope, rules);
    } catch (error) {
      outcome = { error };
    }
    within(this.found, series).set(keyOfScope(scope), outcome);
  }

  of<Kind extends Series>(series: Kind, scope: ScopeTexts): Kind {
    const outcome = series.declaration.perScope
      ? within(this.found, series).get(keyOfScope(scope))
      : series;
    if (outcome && 'error' in outcome) throw outcome.error;
    return outcome as Kind;
  }

  /** `undefined` for a scope whose rule is bad. That is one tenant's fault, and must not stop the others. */
  async tolerate<Kind extends Series>(series: Kind, scope: ScopeTexts): Promise<Kind | undefined> {
    await this.load(series, scope);
    return this.faultOf(series, scope) === undefined ? this.of(series, scope) : undefined;
  }

  /** Why a scope that was asked about has no rule. */
  faultOf(series: Series, scope: ScopeTexts): string | undefined {
    const outcome = within(this.found, series).get(keyOfScope(scope));
    if (!outcome || !('error' in outcome)) return undefined;
    const { error } = outcome;
    const reason = error instanceof Error ? error.message : show(error);
    const described = describeScope(series, scope);
    this.faults.set(JSON.stringify(described), { scope: described, reason });
    return reason;
  }

  /** The scopes whose faults have been tolerated, as a part of a result. */
  get report(): { badRules?: { scope: Record<string, unknown>; reason: string }[] } {
    return this.faults.size > 0 ? { badRules: [...this.faults.values()] } : {};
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
    for (const one of ruled.values()) one.sources = sources;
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
      isRuled: true,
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
