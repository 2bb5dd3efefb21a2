import { OptionReader } from './option-reader';
import type { Integer } from './options';

/** Defaults that belong to one DataSource. */
export interface NumberingSettings {
  /** The property that `@AttrSequence` fills when it decorates a class. Default `'number'`. */
  column?: string;
  /** The default of `@AttrSequence`'s `startAt`. Default 1. */
  startAt?: Integer;
  /** The default of `@UniqueNumber`'s `timeZone`. Default `'UTC'`; never the process's zone. */
  timeZone?: string;
  /** The clock. All rows of a call get the same time. Default `() => new Date()`. */
  now?: () => Date;
  /** For suites that roll each test back: every row is numbered at its save, and `cache` is off. Default `false`. */
  forTests?: boolean;
  /** On PostgreSQL, sends a number under `assign: 'commit'` and the COMMIT as one text. Default `false`. */
  oneTripCommit?: boolean;
}

export interface Settings {
  column: string;
  startAt: bigint;
  timeZone: string;
  now: () => unknown;
  forTests: boolean;
  oneTripCommit: boolean;
}

/** Settings ride on the DataSource's options: unlike subscribers, those survive `migration:run`. */
export const SETTINGS = Symbol.for('typeorm-numbering.settings');

export function carriedSettings(options: object): Settings | undefined {
  return (options as { [SETTINGS]?: Settings })[SETTINGS];
}

export const DEFAULT_SETTINGS: Settings = {
  column: 'number',
  startAt: 1n,
  timeZone: 'UTC',
  now: () => new Date(),
  forTests: false,
  oneTripCommit: false,
};

export function readSettings(
  given: unknown,
  earlier = DEFAULT_SETTINGS,
  subject = 'withNumbering',
): Settings {
  const options = new OptionReader(subject, given);
  const settings = {
    column: options.text('column') ?? earlier.column,
    startAt: options.integer('startAt') ?? earlier.startAt,
    timeZone: options.timeZone('timeZone') ?? earlier.timeZone,
    now: (options.callback('now') as Settings['now'] | undefined) ?? earlier.now,
    forTests: options.flag('forTests') ?? earlier.forTests,
    oneTripCommit: options.flag('oneTripCommit') ?? earlier.oneTripCommit,
  };
  options.refuseOthers('the settings');
  return settings;
}
