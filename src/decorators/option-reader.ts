import { invalidOption } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { show } from '../errors/wording';
import { isTimeZone } from '../format/dates/calendar';
import { fitsCounter, toInteger } from '../support/integers';
import type { Callback } from './declaration';

/** Reads options that may come from plain JavaScript. Each method gives `undefined` for an absent one. */
export class OptionReader {
  private readonly given: Record<string, unknown>;
  private readonly known = new Set<string>();

  constructor(
    readonly subject: Subject,
    options: unknown = {},
    readonly refuse = invalidOption,
  ) {
    if (typeof options !== 'object' || options === null || Array.isArray(options)) {
      throw refuse(subject, `the options are ${show(options)}`, 'Pass an object');
    }
    this.given = options as Record<string, unknown>;
  }

  has(name: string): boolean {
    return this.given[name] !== undefined;
  }

  isFunction(name: string): boolean {
    return typeof this.given[name] === 'function';
  }

  read<T>(name: string, expected: string, parse: (value: unknown) => T | undefined): T | undefined {
    this.known.add(name);
    const value = this.given[name];
    if (value === undefined) return undefined;
    const parsed = parse(value);
    if (parsed !== undefined) return parsed;
    throw this.refuse(this.subject, `${name} is ${show(value)}`, `Use ${expected}`);
  }

  text(name: string, maxLength = Infinity): string | undefined {
    const expected =
      maxLength === Infinity ? 'non-empty text' : `text of 1 to ${maxLength} characters`;
    return this.read(name, expected, (value) =>
      typeof value === 'string' && value !== '' && value.length <= maxLength ? value : undefined,
    );
  }

  names(name: string): string[] | undefined {
    return this.read(name, 'a property name, or an array of different ones', (value) => {
      const list: unknown[] = [value].flat();
      const valid = list.filter((one): one is string => typeof one === 'string' && one !== '');
      return new Set(valid).size === list.length ? valid : undefined;
    });
  }

  texts(name: string, most: number): string[] | undefined {
    return this.read(name, `an array of up to ${most} texts`, (value) => {
      const isList = Array.isArray(value) && value.length <= most;
      return isList && value.every((one) => typeof one === 'string') ? value : undefined;
    });
  }

  flag(name: string): boolean | undefined {
    return this.choice(name, [true, false]);
  }

  choice<T extends string | boolean>(name: string, choices: readonly T[]): T | undefined {
    const expected = `one of ${choices.map(show).join(', ')}`;
    return this.read(name, expected, (value) => choices.find((choice) => choice === value));
  }

  callback(name: string): Callback | undefined {
    return this.read(name, 'a function', (value) =>
      typeof value === 'function' ? (value as Callback) : undefined,
    );
  }

  whole(name: string, low: number, high: number): number | undefined {
    return this.read(name, `a whole number from ${low} to ${high}`, (value) =>
      Number.isInteger(value) && Number(value) >= low && Number(value) <= high
        ? Number(value)
        : undefined,
    );
  }

  integer(name: string): bigint | undefined {
    return this.read(name, 'a whole number up to 2^63 - 1, as a bigint if past 2^53', (value) => {
      const integer = toInteger(value);
      return integer !== undefined && fitsCounter(integer) ? integer : undefined;
    });
  }

  timeZone(name: string): string | undefined {
    return this.read(name, "an IANA name such as 'Europe/Berlin'", (value) =>
      isTimeZone(value) ? value : undefined,
    );
  }

  /** Call last: a misspelt option must not pass for an absent one. */
  refuseOthers(owner: string): void {
    const other = Object.keys(this.given).find((name) => this.has(name) && !this.known.has(name));
    if (other === undefined) return;
    const fix = `Remove it, or use one of ${[...this.known].join(', ')}`;
    throw this.refuse(this.subject, `${show(other)} is not an option of ${owner}`, fix);
  }
}
