import { crossSum, printsPeriod } from './printing';

/** Several of these print one text for different values or dates. */
const FORMATS = [
  ...['#Y-%i', '#Y-%i', '#Y-%i', '#Y-%03i', '#Y-1%i', '{FY}-%i', '#Y-#m-%i', '#Y-#m-%i'],
  ...['#y%02i', '%02i/#y', '#y/%02i', '%i', '%04i', 'A-%i', 'A-1%i', 'B-%i'],
  ...['{branch}-%i', '{branch}-#Y-%i', 'A-#Y-%i'],
];

/** These leave the period to the date column. */
const REPEATING_FORMATS = ['N-%i', 'N-%i', '%i', 'M-%02i'];

const PARTS = {
  reset: ['never', 'never', 'yearly', 'yearly', 'monthly'],
  startValue: [1, 1, 8, 20],
  checkDigit: [undefined, undefined, 'luhn', crossSum],
  maximum: [undefined, 900_000],
  timeZone: ['UTC', 'Europe/Berlin'],
  fiscalYearStart: [1, 1, 4],
  step: [1, 1, 2],
};

const PLAIN = {
  ...Object.fromEntries(Object.entries(PARTS).map(([name, [first]]) => [name, first])),
  format: 'A-%i',
};

/** Changes one or two parts. `perScope` cannot set the step, and must print its period. */
export function edited(dice, { source, repeats }, rule = PLAIN) {
  const choices = { ...PARTS, format: repeats ? REPEATING_FORMATS : FORMATS };
  const names = ['format', 'format', 'reset', 'reset', ...Object.keys(PARTS)].filter(
    (name) => name !== 'step' || source !== 'perScope',
  );
  for (;;) {
    const next = { ...rule };
    const changed = rule === PLAIN ? ['format', 'reset'] : dice.upTo(2, () => dice.pick(names));
    for (const name of changed) next[name] = dice.pick(choices[name]);
    if (repeats || printsPeriod(next)) return next;
  }
}
