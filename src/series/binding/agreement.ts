import { generatorMismatch } from '../../errors/setup-errors';
import { staticStart, type Series } from '../series';

/** All that shapes a run. Formats may differ, so invoices and credit notes can share one. */
function shapeOf(series: Series): Record<string, unknown> {
  const { values, reset, timeZone, format, scope, declaration } = series;
  return {
    type: values.type,
    reset,
    timeZone: reset && timeZone,
    fiscalYearStart:
      (reset === 'yearly' || reset === 'quarterly') && format.options.fiscalYearStart,
    'the number of scope columns': scope.length,
    ...(values.type === 'sequential'
      ? {
          'the first value': staticStart(series),
          step: values.step,
          maximum: values.maximum,
          cache: values.cache,
          chronological: declaration.chronological === true,
          perScope: declaration.perScope !== undefined,
        }
      : {
          'the values to draw from': typeof values.from === 'function' || values.from.description,
        }),
  };
}

export function requireAgreement(series: Series, others: readonly Series[]): void {
  const shape = shapeOf(series);
  for (const other of others) {
    const difference = Object.entries(shapeOf(other)).find(([key, value]) => shape[key] !== value);
    if (difference)
      throw generatorMismatch(series.subject, String(other.subject), series.name, difference[0]);
  }
}
