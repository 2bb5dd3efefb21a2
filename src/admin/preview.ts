import { declareUniqueNumber } from '../decorators/declare';
import {
  requireFields,
  requirePeriod,
  withoutNever,
  withoutNulls,
} from '../decorators/declare-rule';
import type { AnyEntity, PreviewOptions } from '../decorators/options';
import { readSettings, type NumberingSettings } from '../decorators/settings';
import { print } from '../issuing/model/print';
import { RequestBuilder } from '../issuing/model/request-builder';
import { Draw } from '../issuing/random/draw';
import { bindToName } from '../series/binding/bind';
import { dateOfSample, viewOfSample } from './reading/sample';

const SUBJECT = 'previewNumber';

/**
 * The first number that these options would give. It needs no database, so it knows no counter,
 * column or index; a settings form should use `series.preview()`. With `perScope` or `fields` among
 * the options, they are checked as a scope's rule.
 *
 * @example
 * ```ts
 * previewNumber({ format: '{branch}-%04i', startValue: 1 }, { branch: 'N' }); // 'N-0001'
 * ```
 */
export function previewNumber<Entity = AnyEntity>(
  options: PreviewOptions<Entity>,
  sample?: object,
  settings?: NumberingSettings,
): string {
  const given = withoutNulls(options ?? {});
  const isObject = typeof given === 'object' && !Array.isArray(given);
  const declaration = declareUniqueNumber(
    SUBJECT,
    undefined,
    isObject ? withoutNever(given as object) : given,
  );
  const { fields, perScope } = given as { fields?: string | string[]; perScope?: unknown };
  if (fields) requireFields(SUBJECT, declaration, [fields].flat());
  if (fields ?? perScope) requirePeriod(SUBJECT, declaration);

  const read = readSettings(settings, undefined, SUBJECT);
  const series = bindToName(SUBJECT, SUBJECT, declaration, read, []);
  const requests = new RequestBuilder(read.now);
  const view = viewOfSample(series, sample);
  const request = requests.wanted(
    series,
    view,
    [],
    dateOfSample(requests, series, view) ?? 'clock',
  );
  if (series.values.type === 'sequential') return print(request, request.floor);
  return new Draw([{ ...request, run: { ...request, id: '' } }]).propose()[0]?.text ?? '';
}
