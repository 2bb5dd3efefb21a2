import { rolledBack } from '../support/database';
import { range } from '../support/models';
import { BRANCHES, EARLIEST_MONTH, Ledger, printsAlike } from './ledger';
import { dayOf, periodOf, print, printsPeriod } from './printing';
import { edited } from './rules';

const ONE = { tenant: 1 };
const spelt = ({ period, value }) => `${period || '-'} ${value}`;
const changesIn = (rule, before) =>
  Object.entries(rule)
    .filter(([name, part]) => part !== before[name])
    .map(([name, part]) => `${name}=${part?.name ?? part}`);

/** A tenant who lives through years of events. Each public method but `check` is one event. */
export class Tenant {
  readonly ledger = new Ledger();
  readonly story = [];
  private month = 0;
  private previousRule;
  private restarts = 0;

  constructor(
    private readonly dice,
    private readonly setting,
    private readonly years,
    private rule,
  ) {
    this.tell('rule', ...changesIn(rule, {}));
  }

  async save(day = this.today, count = 1 + this.dice.below(3)) {
    const samples = range(1, count).map(() => this.sampleOn(day));
    const peeked = await this.years.series.peek(samples[0]);
    const parsed = await this.years.series.parse(peeked, samples[0]);
    this.write();
    const rows = await this.years.db.manager.save(this.years.Invoice, structuredClone(samples));
    this.tell('save', day, ...rows.map(({ number }) => number));
    for (const { id, branch, number } of rows)
      this.ledger.issue(this.rule, { id, day, branch, text: number, hasRow: true });
    expect(peeked).toBe(rows[0].number);
    expect(parsed).toMatchObject({ number: peeked, value: this.ledger.entries.at(-count).value });
    if (day === this.today) expect(await this.years.series.last(ONE)).toBe(rows.at(-1).number);
  }

  async backDate() {
    if (this.setting.isDated) await this.save(this.earlierDay());
  }

  async next() {
    const sample = this.sampleOn(this.today);
    const peeked = await this.years.series.peek(sample);
    this.write();
    const text = await this.years.series.next(sample);
    this.tell('next', text);
    this.ledger.issue(this.rule, { ...sample, day: this.today, text, hasRow: false });
    expect(peeked).toBe(text);
    expect(await this.years.series.last(sample)).toBe(text);
  }

  async delete() {
    const entry = this.dice.pick(this.rows);
    if (!entry) return;
    this.tell('delete', entry.text);
    await this.years.db.manager.delete(this.years.Invoice, entry.id);
    entry.hasRow = false;
  }

  /** Brings in a number at or above the next, through a save or through SQL and `sync()`. */
  async import() {
    await this.save(this.today, 1);
    const value = this.freeValueAhead();
    if (value === undefined || this.ledger.hasLostFunction(this.rule)) return;
    const sample = this.sampleOn(this.today);
    const printed = { ...sample, day: this.today, value };
    const text = print(this.rule, printed);
    // Zeros after another digit would spell a number that some other format prints.
    const mayPad = !this.rule.checkDigit && /(^|[-/])%/.test(this.rule.format);
    const isOddlyPadded = mayPad && this.ledger.entries.length % 2 === 0;
    const number = isOddlyPadded ? print(this.rule, { ...printed, value: `0000${value}` }) : text;
    const { db, Invoice, series } = this.years;
    const isRaw = this.dice.oneIn(2);
    this.tell(isRaw ? 'import' : 'supply', number);
    const { id } = await db.manager.save(Invoice, { ...sample, number }, { listeners: !isRaw });
    if (isRaw) await series.sync();
    this.ledger.jumpTo(this.rule, this.today, value);
    this.ledger.enter(this.rule, { ...printed, id, text, spelling: number, hasRow: true });
  }

  async setNext() {
    const { ledger, rule, today } = this;
    const isUnused = ledger.entries.length === 0;
    if (!isUnused) await this.save(today, 1);
    const value = this.freeValueAhead();
    if (value === undefined) return;
    this.tell('setNext', value);
    const last = await this.years.series.last(ONE);
    this.write();
    await this.years.series.setNext(value, ONE);
    expect(await this.years.series.last(ONE)).toBe(last);
    if (isUnused) this.begin(value);
    else ledger.jumpTo(rule, today, value);
  }

  /** Starts again under a prefix that is new. A settings form may store the two in either order. */
  async restart() {
    const { ledger } = this;
    if (this.hasMixedRuns || this.setting.repeats) return;
    await this.save(this.today, 1);
    const format = `R${'xyz'.repeat(++this.restarts)}/${this.rule.format.replace(/^R.*?\//, '')}`;
    const next = { ...this.rule, format };
    const isEditFirst = this.dice.oneIn(2);
    if (isEditFirst) await this.use(next);
    this.tell('restart');
    await this.years.series.setNext(next.startValue, ONE, { force: true });
    if (!isEditFirst) await this.use(next);
    this.write();
    const period = periodOf(next, this.today);
    ledger.positions.set(period, next.startValue - next.step);
    ledger.beginnings.delete(period);
    for (const one of ledger.skipped) one.mustBeListed = false;
    await this.save();
  }

  async sync() {
    if (this.rows.length === 0) return;
    this.tell('sync');
    this.write();
    expect(await this.years.series.sync()).toMatchObject({ unparsed: 0 });
  }

  async renumber() {
    const { ledger, rule } = this;
    // Where no row tells its date, the library refuses to print one.
    if (this.hasMixedRuns || !this.setting.isDated || this.setting.repeats) return;
    await this.save(this.today, 1);
    if (ledger.isUnreadableBy(rule)) return;
    const period = periodOf(rule, this.today);
    const run = ledger.entries.filter((entry) => entry.period === period);
    // The library refuses to reprint a number with a date that lies in another run.
    const isStray = ({ day, storedDay = day, rule: old }) =>
      periodOf(rule, day) !== period ||
      (!printsAlike(old, rule) && periodOf(rule, storedDay) !== period);
    if (run.some(isStray)) return;
    const { changes } = await this.years.series.renumber(ONE, { force: true });
    this.tell('renumber', ...changes.map(({ from, to }) => `${from}>${to}`));

    const rows = run.filter(({ hasRow }) => hasRow).map((entry) => ({ ...entry }));
    for (const entry of run) Object.assign(entry, { hasRow: false, isVoid: true });
    // The run's own texts may come again. A number that rules in turn issued stays in doubt.
    for (const entry of run) if (printsAlike(entry.rule, rule)) entry.text = undefined;
    ledger.entries = ledger.entries.filter((one) => !one.isVoid || one.text || one.doubt?.isTurn);
    ledger.skipped = ledger.skipped.filter((one) => one.period !== period);
    const beginning = ledger.beginnings.get(period);
    if (beginning === undefined) ledger.positions.delete(period);
    else ledger.positions.set(period, beginning - rule.step);
    for (const { id, branch, day, storedDay = day, text: old } of rows) {
      const text = changes.find(({ key }) => key.id === id)?.to ?? old;
      const fits = (one) =>
        periodOf(rule, one) === period &&
        range(0, 300).some((value) => print(rule, { day: one, branch, value }) === text);
      const printed = [day, storedDay, ...range(EARLIEST_MONTH, this.month).map(dayOf)].find(fits);
      ledger.issue(rule, { id, branch, day: printed, storedDay, text, hasRow: true });
    }
  }

  /** Moves a row's date to another month, where its number may be taken already. */
  async redate() {
    const { ledger, rule, setting } = this;
    if (!setting.isDated) return;
    await this.save(this.today, 1);
    const isOwn = (entry) => entry.rule === rule && !entry.isClosed;
    const entry = this.dice.pick(setting.repeats ? this.rows.filter(isOwn) : this.rows);
    const day = this.dice.oneIn(2) ? this.earlierDay() : dayOf(this.month + this.dice.below(14));
    const period = periodOf(rule, day);
    const isMove = !printsPeriod(rule) && period !== entry.period;
    const isInUse = (one) => (one.period === period) !== (periodOf(rule, one.day) === period);
    if (setting.repeats && (!isMove || ledger.entries.some(isInUse))) return;
    const same = ledger.entries.filter((one) => one.period === period && one.value === entry.value);
    if (isMove && same.some(({ text }) => text !== entry.text)) return;
    this.tell('redate', entry.text, entry.day, day);
    const moving = this.years.db.manager.save(this.years.Invoice, { id: entry.id, day });
    if (isMove && same.some(({ hasRow }) => hasRow))
      return expect(moving).rejects.toMatchObject({ code: 'SCOPE_CHANGED' });
    await moving;
    if (!isMove) return void (entry.storedDay = day);

    entry.hasRow = false;
    const gap = same.find(({ isGuest }) => !isGuest);
    if (gap) Object.assign(gap, { id: entry.id, day, hasRow: true });
    else ledger.entries.push({ ...entry, day, period, hasRow: true, isGuest: true });
  }

  async edit() {
    await this.use(edited(this.dice, this.setting, this.rule));
  }

  /** An old and a new process save in turn, as they do during a deployment. */
  async takeTurns() {
    if (!this.previousRule) await this.edit();
    for (let turns = 2 + this.dice.below(7); turns > 0; turns--) {
      await this.use(this.previousRule);
      await this.save(this.today, 1);
      if (this.dice.oneIn(8)) await this.wait();
    }
  }

  async wait() {
    this.month += this.dice.pick([1, 1, 2, 5, 12 - (this.month % 12), 12]);
    this.tell('wait until', this.today);
    this.years.goTo(this.today);
  }

  /** Holds `last()` and the audit against the ledger. */
  async check() {
    const { ledger, years } = this;
    for (const sample of [
      ONE,
      ...BRANCHES.map((branch) => ({ ...ONE, branch, day: this.today })),
    ]) {
      const last = await years.series.last(sample);
      if (last !== null)
        expect(ledger.entries.flatMap(({ text, spelling }) => [text, spelling])).toContain(last);
    }

    if (ledger.isUnreadableBy(this.rule)) return;
    await this.lookUpRows();
    const { gaps, steppedOver = [], ok, ...others } = await years.series.audit();
    expect(others).toEqual({
      duplicates: [],
      unparsed: [],
      behind: [],
      unnumbered: [],
      omitted: 0,
    });
    expect(ok).toBe(gaps.length === 0);
    // Rules that took turns on two counters share one count, which the audit names after either.
    const name = this.hasMixedRuns ? ({ value }) => String(value) : spelt;
    const valuesIn = (ranges) =>
      ranges.flatMap(({ period, from, to }) => range(from, to).map((value) => ({ period, value })));
    const expected = ledger.gaps.map(name).sort();
    const listed = valuesIn(gaps).map(name).sort();
    const stepped = valuesIn(steppedOver).map(name);
    if (ledger.entries.every(({ rule }) => rule.step === 1)) {
      expect(listed).toEqual(expected);
      expect(ledger.skipped.map(name)).toEqual(expect.arrayContaining(stepped));
    } else {
      // A range does not tell its step, so only its ends are sure to be values of the run.
      const ends = gaps.flatMap(({ period, from, to }) =>
        [from, to].map((value) => name({ period, value })),
      );
      expect(expected).toEqual(expect.arrayContaining(ends));
      expect(listed).toEqual(expect.arrayContaining(expected));
    }
    const steps = ledger.skipped.filter(({ mustBeListed }) => mustBeListed && !this.hasMixedRuns);
    expect(stepped).toEqual(expect.arrayContaining(steps.map(name)));
  }

  /** A customer types each number: once as it is printed, and once carelessly. */
  private async lookUpRows() {
    const loosely = (text) => text.replaceAll(/\W/g, '').replaceAll('0', '').toLowerCase();
    const { series } = this.years;
    for (const { text, branch, value, rule, period } of this.rows.filter(
      (one) => (one.spelling ?? one.text) === one.text,
    )) {
      const parsed = await series.parse(text, { ...ONE, branch });
      expect(parsed).toMatchObject({ number: text });
      // A format without its period may print one text for several rows.
      if (this.setting.repeats) continue;
      expect(parsed).toMatchObject({
        value,
        ...(!this.hasMixedRuns && printsPeriod(rule) && { period: period || null }),
      });
      const hasLookalike = this.ledger.entries.some((one) => {
        // The history cannot tell a value that a supplied number has passed from one that was issued.
        const other = one.text ?? print(one.rule, { branch, ...one });
        return other !== text && loosely(other) === loosely(text);
      });
      const typed = ` ${text.toLowerCase().replaceAll(/[-/]/g, ' ')}`;
      if (!hasLookalike && typeof rule.checkDigit !== 'function')
        expect([typed, (await series.parse(typed, ONE))?.number]).toEqual([typed, text]);
    }
  }

  private get today() {
    return dayOf(this.month);
  }

  private get rows() {
    return this.ledger.entries.filter(({ hasRow }) => hasRow);
  }

  private get hasMixedRuns() {
    const { hasTurns, entries } = this.ledger;
    return hasTurns && new Set(entries.map(({ rule }) => rule.reset)).size > 1;
  }

  private earlierDay() {
    return dayOf(this.month - 1 - this.dice.below(-EARLIEST_MONTH));
  }

  private sampleOn(day) {
    return { ...ONE, branch: this.dice.pick(BRANCHES), ...(this.setting.isDated && { day }) };
  }

  /** A value of the series from the next one on, if none up to it has a text in the ledger. */
  private freeValueAhead() {
    const { ledger, rule, today: day } = this;
    const first = ledger.nextValue(rule, day);
    const value = first + this.dice.below(4) * rule.step;
    const isTaken = (one) =>
      BRANCHES.some((branch) => ledger.repeatedBy(rule, { day, branch, value: one }).length > 0);
    const isOnGrid = (value - rule.startValue) % rule.step === 0;
    return isOnGrid && !range(first, value).some(isTaken) ? value : undefined;
  }

  private begin(value) {
    const period = periodOf(this.rule, this.today);
    this.ledger.beginnings.set(period, value);
    this.ledger.positions.set(period, value - this.rule.step);
  }

  private async use(rule) {
    this.tell('rule', ...changesIn(rule, this.rule));
    this.previousRule = this.rule;
    this.rule = rule;
    const sample = { ...ONE, branch: 'A', ...(this.setting.isDated && { day: this.today }) };

    const hasForm = this.setting.source === 'perScope';
    const previewed =
      hasForm &&
      (await this.years.series
        .preview({ ...rule, step: undefined }, sample)
        .catch(({ code }) => code));
    await this.years.edit(rule);
    if (hasForm) expect(previewed).toBe(await this.trySave(sample));
  }

  /** Gives the number that a save would get, and leaves no trace of that save. */
  private async trySave(sample) {
    let number;
    await rolledBack(this.years.db, async (manager) => {
      ({ number } = await manager
        .save(this.years.Invoice, { ...sample })
        .catch(({ code }) => ({ number: code })));
    });
    return number;
  }

  private write() {
    this.ledger.adopt(this.rule, this.today);
  }

  private tell(...words) {
    this.story.push(words.join(' '));
  }
}
