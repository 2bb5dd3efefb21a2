import { range } from '../support/models';
import { dayOf, periodOf, print, printsPeriod } from './printing';

export const BRANCHES = ['A', 'B', 'A1'];
export const EARLIEST_MONTH = -14;
const FARTHEST_SKIP = 3_000;

const keyOf = (rule) => JSON.stringify({ ...rule, checkDigit: String(rule.checkDigit) });
export const printsAlike = (a, b) => a.format === b.format && a.checkDigit === b.checkDigit;

/**
 * Every text, run and value of one tenant. An entry without a text is a value that the tenant
 * jumped over. The ledger never asks the library what is right: it checks what the library gives.
 */
export class Ledger {
  entries = [];
  /** The last value that each period's run has taken. */
  positions = new Map();
  /** Where `setNext()` made a run begin. */
  beginnings = new Map();
  /** The values that the library left out, each with a cause that the ledger accepted. */
  skipped = [];
  hasTurns = false;
  private rules = [];
  private since;
  private latestDay = '';

  /** Call it before each write. The library records an edit when it next writes. */
  adopt(rule, today) {
    const previous = this.rules.at(-1);
    if (previous && keyOf(previous) === keyOf(rule)) return;
    const isTurn = this.rules.filter((one) => keyOf(one) === keyOf(rule)).length > 1;
    const closing = this.entries.filter(({ isClosed }) => !isClosed);
    for (const entry of closing) {
      entry.isClosed = true;
      if (isTurn) entry.doubt = { rules: this.rules, from: '', to: '9999', isTurn };
      else if (!entry.hasRow) entry.doubt = this.doubtAbout(entry, closing);
    }
    this.hasTurns ||= isTurn;
    this.rules.push(rule);
    this.since = `${today.slice(0, 4)}-01-01`;
  }

  /** No row tells the date of a missing number, so it may be any between those of its neighbours. */
  private doubtAbout({ period, value, rule }, closing) {
    const held = closing
      .filter((one) => one.hasRow && !one.isGuest && one.period === period)
      .sort((a, b) => a.value - b.value);
    const before = held.findLast((one) => one.value < value)?.day;
    const after = held.find((one) => one.value > value)?.day;
    const opening = after && this.since < after ? this.since : after;
    const [from, to] = [before ?? opening ?? '', after ?? this.latestDay].sort();
    return { rules: [rule], from, to };
  }

  nextValue(rule, day) {
    const position = this.positions.get(periodOf(rule, day));
    return position === undefined
      ? rule.startValue
      : Math.max(rule.startValue, position + rule.step);
  }

  /** The entries that a number would repeat. A format without its period repeats in other periods on purpose. */
  repeatedBy(rule, number) {
    const text = print(rule, number);
    const period = periodOf(rule, number.day);
    return this.entries.filter((entry) => {
      if (entry.isGuest && !entry.hasRow) return false;
      if (entry.isGuest && entry.period === period && entry.value === number.value) return true;
      if (entry.text !== text) return false;
      return printsPeriod(rule) || (entry.hasRow && periodOf(rule, entry.day) === period);
    });
  }

  /** Whether the evidence that the library has would let it take the text for an issued one. */
  private mayRepeat(rule, number) {
    const text = print(rule, number);
    const printsIt = (old, value, day) =>
      BRANCHES.some((branch) => print(old, { day, branch, value }) === text);
    return this.entries.some(({ rule: old, value, day, doubt }) => {
      if (printsAlike(old, rule) && value === number.value && printsIt(old, value, day))
        return true;
      if (!doubt) return false;
      const days = range(EARLIEST_MONTH, 200)
        .map(dayOf)
        .filter((one) => one >= doubt.from && one <= doubt.to);
      return doubt.rules.some((one) => days.some((its) => printsIt(one, value, its)));
    });
  }

  /** After an edit of the reset, the count of the run before goes on in the period that it has numbers in. */
  private goesOn(rule, { day, value }) {
    const period = periodOf(rule, day);
    const isNew = !this.positions.has(period);
    return this.entries.some(
      (entry) =>
        entry.period !== period &&
        (isNew || !printsPeriod(rule)) &&
        (periodOf(rule, entry.day) === period || entry.doubt) &&
        entry.value < value &&
        value <= entry.value + rule.step,
    );
  }

  /** Checks a text that the library has issued, and enters it. */
  issue(rule, { day, branch, text, ...row }) {
    const first = this.nextValue(rule, day);
    const value = range(first, first + FARTHEST_SKIP).find(
      (one) => print(rule, { day, branch, value: one }) === text,
    );
    if (value === undefined) throw new Error(`${text} does not come after value ${first - 1}`);
    const number = { day, branch, value };
    if (this.repeatedBy(rule, number).some((entry) => !isBeyondProof(entry, rule)))
      throw new Error(`${text} has come twice`);

    const period = periodOf(rule, day);
    let isInherited = false;
    for (let next = value - rule.step; next >= first; next -= rule.step) {
      isInherited ||= this.goesOn(rule, { day, value: next + rule.step });
      const passed = { day, branch, value: next };
      const repeated = isInherited ? [] : this.repeatedBy(rule, passed);
      if (!isInherited && repeated.length === 0 && !this.mayRepeat(rule, passed))
        throw new Error(`${print(rule, passed)} was skipped without need, for ${text}`);
      const isOwn = (entry) => entry.period === period && !entry.doubt;
      const mustBeListed = repeated.length > 0 && repeated.every(isOwn);
      this.skipped.push({ period, value: next, mustBeListed });
    }
    return this.enter(rule, { ...number, text, ...row });
  }

  enter(rule, entry) {
    const period = periodOf(rule, entry.day);
    this.entries.push({ ...entry, rule, period });
    this.positions.set(period, entry.value);
    if (entry.text && entry.day > this.latestDay) this.latestDay = entry.day;
    return this.entries.at(-1);
  }

  /** The tenant leaves out the values below this one. */
  jumpTo(rule, day, value) {
    for (let next = this.nextValue(rule, day); next < value; next += rule.step)
      this.enter(rule, { day, value: next, hasRow: false });
  }

  /** Without its function, nothing tells a check digit from the last digit of a value. */
  hasLostFunction(rule) {
    const hasFunction = ({ checkDigit }) => typeof checkDigit === 'function';
    return !hasFunction(rule) && this.rules.some(hasFunction);
  }

  isUnreadableBy(rule) {
    return this.hasTurns && this.hasLostFunction(rule);
  }

  /** The values whose rows are missing. */
  get gaps() {
    return this.entries.filter(({ hasRow, isVoid, isGuest }) => !hasRow && !isVoid && !isGuest);
  }
}

/** The manual names what no row and no neighbour can prove. */
function isBeyondProof({ hasRow, rule: old, day, doubt }, rule) {
  if (hasRow) return false;
  const hasOtherDate = doubt && (day < doubt.from || day > doubt.to);
  const hasLostPart = old.format.includes('{branch}') || typeof old.checkDigit === 'function';
  return hasOtherDate || (hasLostPart && !printsAlike(old, rule));
}
