/**
 * Gapless invoice numbers, scoped sequences and unique random codes for TypeORM entities.
 *
 * @packageDocumentation
 */

export { numbering } from './admin/numbering';
export { previewNumber } from './admin/preview';
export type {
  AuditOptions,
  AuditPlace,
  AuditReport,
  BackfillOptions,
  BackfillProgress,
  Finding,
  ImportOptions,
  NumberGenerator,
  NumberSeries,
  Numbering,
  ParsedNumber,
  RenumberOptions,
  RenumberResult,
  SyncResult,
} from './admin/types';
export {
  AttrSequence,
  UniqueNumber,
  Unnumbered,
  defineAttrSequence,
  defineUniqueNumber,
} from './decorators/decorators';
export type { AttrSequenceOptions, ScopeRule, UniqueNumberOptions } from './decorators/options';
export type { NumberingSettings } from './decorators/settings';
export { NumberingError, type NumberingErrorCode } from './errors/numbering-error';
export { alphabets } from './format/alphabets';
export { hasValidCheckDigit } from './format/check-digits';
export { numberingEntities, numberingMigrations, withNumbering } from './setup/with-numbering';
export { NumberingSubscriber } from './writing/subscriber';
