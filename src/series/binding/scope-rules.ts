import type { EntityManager } from 'typeorm';
import type { ManagedCallback } from '../../decorators/declaration';
import { declareRule } from '../../decorators/declare-rule';
import type { Settings } from '../../decorators/settings';
import { withSuffix } from '../../errors/subject';
import { show } from '../../errors/wording';
import { keyOfScope, type ScopeTexts } from '../../store/keys';
import { BoundedMap } from '../../support/bounded-map';
import { getOrCreate } from '../../support/collections';
import { required } from '../../support/required';
import { requireDigits } from '../columns/number-column';
import { inScope } from '../error-scope';
import { describeScope, hasTable, tableSeriesOf, type Series } from '../series';
import { requireAgreement } from './agreement';
import { withSettings } from './bind';
import { refuseRepeats } from './repeats';

// With `perScope`, the application decides each scope's format, start and reset. Its callback may
// use the connection, so it must not run while a counter is locked, and two rows of one call must
// not get different answers. So a call loads each scope's rule once, ahead of its task, and keeps
// the outcome.

const REMEMBERED_RULES = 500;
const REMEMBERED_LENGTH = 5_000;

/** Parsed rules, by scope and by what `perScope` returned. */
const parsed = new WeakMap<Series, BoundedMap<string, Series>>();

/** Each scope's own version of a series. One instance serves one call. */
export class ScopeRules {
  private readonly found = new Map<Series, Map<string, Series | { error: unknown }>>();
  private readonly returned = new Map<ManagedCallback, Map<string, Promise<unknown>>>();
  private readonly faults = new Map<string, { scope: Record<string, unknown>; reason: string }>();

  private assumed: { ruleFor: ManagedCallback; rule: unknown } | undefined;

  constructor(
    private readonly manager: EntityManager,
    private readonly settings: Settings,
  ) {}

  /** Makes this rule stand for whatever the callback would return, in every scope. */
  assuming(ruleFor: ManagedCallback, rule: unknown): this {
    this.assumed = { ruleFor, rule };
    return this;
  }

  /** Throws what `perScope` threw, or why its rule is bad. */
  async ask<One extends Series>(series: One, scope: ScopeTexts): Promise<One> {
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
      outcome = { error: inScope(error, { series, scope }) };
    }
    within(this.found, series).set(keyOfScope(scope), outcome);
  }

  of<One extends Series>(series: One, scope: ScopeTexts): One {
    const outcome = series.declaration.perScope
      ? within(this.found, series).get(keyOfScope(scope))
      : series;
    if (outcome && 'error' in outcome) throw outcome.error;
    return outcome as One;
  }

  /** Returns `undefined` for a scope whose rule is bad. That is one tenant's fault, and must not stop the others. */
  async tolerate<One extends Series>(series: One, scope: ScopeTexts): Promise<One | undefined> {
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
    if (ruleFor === this.assumed?.ruleFor) return Promise.resolve(this.assumed.rule);
    const byScope = within(this.returned, ruleFor);
    const described = describeScope(series, scope);
    return getOrCreate(
      byScope,
      JSON.stringify(described),
      async () => await ruleFor(described, this.manager),
    );
  }

  private parse(series: Series, scope: ScopeTexts, rules: Map<Series, unknown>): Series {
    const key = keyOf(scope, [...rules.values()]);
    const memory = getOrCreate(parsed, series, () => new BoundedMap(REMEMBERED_RULES));
    const known = key && memory.get(key);
    if (known) return known;

    const ruled = new Map([...rules].map(([one, rule]) => [one, this.apply(one, scope, rule)]));
    const sources = series.sources.map((one) => tableSeriesOf(required(ruled.get(one), 'a rule')));
    const own = required(ruled.get(series), 'a rule');
    for (const one of ruled.values()) one.sources = sources;
    requireAgreement(own, sources);
    if (key) memory.set(key, own);
    return own;
  }

  private apply(base: Series, scope: ScopeTexts, rule: unknown): Series {
    const subject = withSuffix(base.subject, ` for ${show(describeScope(base, scope))}`);
    const declaration = declareRule(subject, base.declaration, rule);
    const hasDaily = base.scope.some(({ name }) => name === 'daily');
    const { common } = withSettings(subject, declaration, this.settings, hasDaily);
    const series: Series = {
      ...base,
      ...common,
      isRuled: true,
      fieldPaths: base.fieldPaths,
      dateColumn: base.dateColumn?.inZone(subject, common.timeZone),
    };
    if (series.column?.range) requireDigits(series);
    if (hasTable(series)) refuseRepeats(series);
    return series;
  }
}

function within<Key, Value>(maps: Map<Key, Map<string, Value>>, key: Key): Map<string, Value> {
  return getOrCreate(maps, key, () => new Map());
}

/** Returns `undefined` for rules that text cannot tell apart, or that would take too much memory. */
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
