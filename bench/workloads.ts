import type { Workload } from './laps';

const single = { kind: 'integer', callers: 1, scopes: 1, rowsPerSave: 1 } as const;
const crowd = { ...single, callers: 16 };
const arrays = { ...single, scopes: 100, rowsPerSave: 1_000 };
const checkout = { ...crowd, subject: 'commit', checkoutMs: 10 } as const;

const WORK = {
  save: { title: 'One caller, save()', ...single },
  insert: { title: 'One caller, insert()', ...single, method: 'insert' },
  busy: { title: '16 callers, one counter', ...crowd },
  scopes: { title: '16 callers, 200 scopes', ...crowd, scopes: 200 },
  checkout: { title: "A checkout, assign: 'commit'", ...checkout },
  oneTrip: { title: 'A checkout, oneTripCommit', ...checkout, subject: 'one trip' },
  gathered: { title: '16 callers, one counter, gathered', ...crowd, subject: 'gathered' },
  arrays: { title: 'Arrays of 1,000', ...arrays, kind: 'formatted' },
  cached: { title: '16 callers, cache: 100', ...crowd, kind: 'cached' },
  random: { title: 'One caller, random codes', ...single, kind: 'random' },
  unnumbered: { title: 'An unnumbered table', ...single, subject: 'installed' },
} as const;

const racing = (work: keyof typeof WORK, against: Workload['against'] = {}): Workload => ({
  ...WORK[work],
  against: { plain: null, ...against },
});

export const FAR = [
  racing('save', { upsert: 1.2, 'table lock': null, trigger: null }),
  racing('insert', { upsert: 1.5, trigger: null }),
  racing('busy', { upsert: 1.5, trigger: null }),
  racing('scopes', { upsert: null, 'table lock': null, trigger: null }),
  racing('checkout', { library: null, 'deferred trigger': null }),
  racing('oneTrip', { plain: 0.8, 'deferred trigger': null, baseline: null }),
];

export const NEAR = [
  racing('save', { upsert: null, trigger: null, baseline: 1.15 }),
  racing('scopes', { upsert: null, trigger: null, baseline: 1.15 }),
  racing('checkout', { 'deferred trigger': null }),
  racing('oneTrip', { plain: 0.7, 'deferred trigger': null, baseline: null }),
  racing('gathered'),
  racing('arrays', { upsert: null, older: 0.95 }),
  racing('cached'),
  racing('random'),
  racing('unnumbered', { plain: 0.97 }),
];

/** Parallel callers would only share SQLite's one connection. */
export const SQLITE = [
  racing('save', { baseline: 0.95 }),
  racing('arrays', { older: 0.95 }),
  racing('unnumbered', { plain: 0.97 }),
];

export const MYSQL = [...SQLITE, racing('insert', { baseline: null })];

const rivals = { upsert: null, baseline: null };

export const MYSQL_FAR = [
  racing('save', rivals),
  racing('busy', rivals),
  racing('scopes', rivals),
  racing('checkout', rivals),
];
