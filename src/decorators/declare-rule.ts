import { invalidFormat, repeatingFormat } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { show } from '../errors/wording';
import { required } from '../support/required';
import type { Declaration } from './declaration';
import { declareUniqueNumber } from './declare';
import { OptionReader } from './option-reader';

const RULE_OPTIONS = [
  'format',
  'formerFormats',
  'reset',
  'timeZone',
  'fiscalYearStart',
  'startValue',
  'maximum',
  'checkDigit',
];

/** The declaration that holds in one scope. Customers type what `perScope` returns. */
export function declareRule(subject: Subject, base: Declaration, returned: unknown): Declaration {
  const { options, fields } = required(base.perScope, "a declaration's perScope");
  const rule = new OptionReader(subject, withoutNulls(returned ?? {}));
  const merged: Record<string, unknown> = { ...options, perScope: undefined };
  for (const name of RULE_OPTIONS)
    merged[name] = rule.read(name, 'any value', (value) => value) ?? merged[name];
  rule.refuseOthers('what perScope returns');

  const declaration = declareUniqueNumber(subject, base.property, withoutNever(merged));
  requireFields(subject, declaration, [
    ...fields,
    ...base.formerFormats.flatMap((one) => one.fieldPaths),
  ]);
  if (!repeatsEachPeriod(base)) requirePeriod(subject, declaration);
  return declaration;
}

export function withoutNulls(options: unknown): unknown {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) return options;
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== null));
}

/** Only a rule needs a word for no reset, since what it leaves out is the declaration's. */
export function withoutNever(options: object): object {
  return 'reset' in options && options.reset === 'never'
    ? { ...options, reset: undefined }
    : options;
}

export function requireFields(
  subject: Subject,
  { format, formerFormats }: Declaration,
  allowed: readonly string[],
): void {
  for (const { source, fieldPaths } of [format, ...formerFormats]) {
    const path = fieldPaths.find((one) => !allowed.includes(one));
    if (path === undefined) continue;
    const others = [...new Set(allowed)].map((one) => `{${one}}`).join(', ');
    const fix = others ? `Use only ${others}` : 'Remove it';
    throw invalidFormat(subject, source, `prints {${path}}, which fields does not allow`, fix);
  }
}

/** With or without a unique index, no edit may make numbers repeat. */
export function requirePeriod(subject: Subject, declaration: Declaration): void {
  if (!repeatsEachPeriod(declaration)) return;
  const { format, reset } = declaration;
  throw repeatingFormat(
    subject,
    `the format ${show(format.source)} would repeat its numbers after a ${reset} reset`,
    "Print the whole period, such as #Y for years or #Y-#m for months, or set reset to 'never'",
  );
}

function repeatsEachPeriod({ format, reset }: Declaration): boolean {
  return reset !== undefined && !format.tellsPeriod(reset);
}
