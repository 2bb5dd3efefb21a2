import type { DeepPartial } from 'typeorm';
import type { NumberedTarget } from '../decorators/decorators';
import type {
  AnyEntity,
  Integer,
  PropertyPath,
  ScopeRule,
  UniqueNumberOptions,
} from '../decorators/options';
import type { NumberingErrorCode } from '../errors/numbering-error';

/** What `numbering()` returns. Every method uses the transaction of the manager that it was given. */
export interface Numbering {
  /** The series that fills a property. */
  series<Entity, Property extends PropertyPath<Entity>>(
    target: NumberedTarget<Entity>,
    property: Property,
  ): NumberSeries<
    Entity,
    unknown extends Entity
      ? number | string
      : Property extends keyof Entity
        ? NonNullable<Entity[Property]>
        : number | string
  >;
  /** A series that needs no entity. It shares the run of any entity that names the same generator. */
  generator(name: string, options?: UniqueNumberOptions): NumberGenerator;
  /** Looks for bad declarations, missing tables and missing unique indexes. An empty list is good. */
  check(): Promise<Finding[]>;
  /** For tests: forgets every counter, claim and cached block. The numbers of deleted rows can then return. */
  clear(): Promise<void>;
}

/** Issues numbers by hand. A `sample` is a partial entity that gives scope, date and format fields. */
export interface NumberGenerator<Entity = AnyEntity, Value = string> {
  /** Issues one number. */
  next(sample?: DeepPartial<Entity>): Promise<Value>;
  /** Issues up to 1,000,000 numbers, in order. */
  nextMany(count: number, sample?: DeepPartial<Entity>): Promise<Value[]>;
  /** The number that a sequential series would issue now. Writes and reserves nothing. */
  peek(sample?: DeepPartial<Entity>): Promise<Value>;
  /** The last number that a sequential series issued in the sample's run, or `null`. */
  last(sample?: DeepPartial<Entity>): Promise<Value | null>;
  /**
   * Reads a number that a person has typed, or gives `null`. It forgives case, padding, white space
   * and separators. It does not say whether a row has the number.
   */
  parse(
    text: string | number | bigint,
    sample?: DeepPartial<Entity>,
  ): Promise<ParsedNumber<Value> | null>;
  /**
   * The number that the sample's scope would get next if `perScope` returned this rule. It throws
   * what that save would.
   */
  preview(rule: ScopeRule | null | undefined, sample?: DeepPartial<Entity>): Promise<Value>;
  /** Forgets the counters and the history of the sample's scope. The numbers of its deleted rows can then return. */
  clear(sample: DeepPartial<Entity>): Promise<void>;
  /**
   * For tests: forgets the generator's counters, claims and cached blocks. The numbers of deleted
   * rows can then return.
   */
  clear(): Promise<void>;
  /** Makes `value` the next that a sequential series counts. Going backwards needs `force`. */
  setNext(
    value: Integer,
    sample?: DeepPartial<Entity>,
    options?: { force?: boolean },
  ): Promise<void>;
}

/** A series that fills a column. */
export interface NumberSeries<Entity = AnyEntity, Value = number | string> extends NumberGenerator<
  Entity,
  Value
> {
  /** Raises every counter to what the tables hold, or claims every stored random value. */
  sync(): Promise<SyncResult>;
  /**
   * Numbers the NULL rows, and fills in a `valueColumn`. It commits batch by batch, unless the
   * caller holds a transaction.
   */
  backfill(options?: BackfillOptions<Entity>): Promise<BackfillProgress>;
  /** Holds every stored number of the generator against its counter. Writes nothing. */
  audit(options?: AuditOptions): Promise<AuditReport>;
  /** Numbers stored rows now, in order. A row that has a number keeps it; `null` means that `skip` holds. */
  assign(keys: readonly DeepPartial<Entity>[]): Promise<(Value | null)[]>;
  /** Numbers a stored row now, given its entity or an object such as `{ id }`. */
  assign(key: DeepPartial<Entity>): Promise<Value | null>;
  /** Saves rows in one transaction and keeps their numbers. Rows without one are numbered after all the others. */
  import<Row extends DeepPartial<Entity>>(
    rows: readonly Row[],
    options?: ImportOptions,
  ): Promise<(Row & Entity)[]>;
  /** Gives the rows of the sample's run new numbers, in one transaction, and sets the counter to match. */
  renumber(
    sample?: DeepPartial<Entity>,
    options?: RenumberOptions<Entity>,
  ): Promise<RenumberResult>;
}

/** What `parse()` has read. */
export interface ParsedNumber<Value = string> {
  /** The number as the series prints it, fit for `findOneBy`. */
  number: Value;
  /** The bare value, or the text of a random code. An integer past 2^53 is a string of digits. */
  value: number | string;
  /** Such as `'2026'`; `null` where the series never resets, or neither text nor sample tells. */
  period: string | null;
}

/** Options of `import()`. */
export interface ImportOptions {
  /** Rows in each `save()`. Default 500, or fewer for a very wide table. */
  batchSize?: number;
  /** Called, and awaited, after each batch. Nothing is committed until the end. */
  onProgress?: (progress: { saved: number; total: number }) => unknown;
}

/** What `sync()` did. */
export interface SyncResult {
  /** Counters that were raised or created. */
  raised: number;
  /** Stored random values that had no claim. */
  claimed: number;
  /** Rows whose number could not be read. `audit()` lists them. */
  unparsed: number;
  /** Present only if `perScope` threw for some scopes, or gave them bad rules. The others were served. */
  badRules?: { scope: Record<string, unknown>; reason: string }[];
}

/** Options of `renumber()`. */
export interface RenumberOptions<Entity = AnyEntity> {
  /** Ascending, with NULL last and the primary key breaking ties. Default: the present numbers. */
  orderBy?: PropertyPath<Entity> | readonly PropertyPath<Entity>[];
  /** These rows come first, in this order. Give entities, objects such as `{ id }`, or bare keys. */
  order?: readonly (DeepPartial<Entity> | string | number | bigint)[];
  /** Needed for a `@UniqueNumber`, whose numbers may have been sent out, and with `cache`. */
  force?: boolean;
}

/** What `renumber()` did. */
export interface RenumberResult {
  /** Rows whose number changed. */
  renumbered: number;
  /** Rows in the run. */
  total: number;
  /** Each changed row, with its old and its new number. */
  changes: { entity: string; key: Record<string, unknown>; from: string; to: string }[];
}

/** Options of `audit()`. */
export interface AuditOptions {
  /** Covers only the runs with these scope values, such as `{ tenantId: 7 }`. */
  scope?: Record<string, unknown>;
  /** Covers only this period, or all periods of a year. */
  period?: string;
  /** An earlier report, or its gaps. They are not listed again. */
  accepted?:
    { gaps: readonly AuditReport['gaps'][number][] } | readonly AuditReport['gaps'][number][];
  /** An earlier report, or several. None of their findings is listed again. */
  explained?: AuditReport | readonly AuditReport[];
}

/** Options of `backfill()`. */
export interface BackfillOptions<Entity = AnyEntity> {
  /** Ascending, with NULL last and the primary key breaking ties. Default: the primary key. */
  orderBy?: PropertyPath<Entity> | readonly PropertyPath<Entity>[];
  /** Rows in each transaction. Default 1,000. */
  batchSize?: number;
  /** Called, and awaited, after each batch. */
  onProgress?: (progress: BackfillProgress) => unknown;
}

/** How far `backfill()` has come. */
export interface BackfillProgress {
  /** Rows that got a number. */
  numbered: number;
  /** Rows that `skip`, or a bad rule, left NULL. */
  skipped: number;
  /** Rows that were NULL at the start. */
  total: number;
  /** For a series with a `valueColumn`: rows that kept their number, and whose value was filled in or corrected. */
  filled?: number;
  /** Present only if `perScope` threw for some scopes, or gave them bad rules. The others were served. */
  badRules?: { scope: Record<string, unknown>; reason: string }[];
}

/** The run that an audit entry is about. */
export interface AuditPlace {
  /** The scope's values by name, such as `{ questionId: 5 }`. */
  scope: Record<string, unknown>;
  /** Such as `'2026'` or `'2026-W07'`; `null` where the series never resets or the row does not say. */
  period: string | null;
}

/** What `audit()` found. Integers past 2^53 are strings of digits. */
export interface AuditReport {
  /** Whether all lists but `steppedOver` are empty. */
  ok: boolean;
  /** Values that no row holds, as ranges with both ends included. */
  gaps: (AuditPlace & { from: number | string; to: number | string })[];
  /**
   * Present only if the library left values out, because their texts were taken. They are not gaps,
   * and `ok` ignores them. The reason is `issued` if an earlier rule printed the text, `doubt` if
   * it may have done so and no row is left to tell, and `held` if an edited date has brought the
   * number into the run.
   */
  steppedOver?: (AuditPlace & {
    from: number | string;
    to: number | string;
    reason: 'issued' | 'doubt' | 'held';
  })[];
  /** Values that several rows hold. */
  duplicates: (AuditPlace & { value: number | string; count: number })[];
  /** Counters that stand below a stored value. `sync()` mends them. */
  behind: (AuditPlace & { counter: number | string; highest: number | string })[];
  /** Stored values that do not fit the format or its check digit, or whose period is unknown. */
  unparsed: (AuditPlace & { entity: string; value: string; reason: string })[];
  /** Rows without a number that `skip` does not excuse. */
  unnumbered: (AuditPlace & { entity: string; key: Record<string, unknown> })[];
  /** For a chronological series: rows dated before a lower number, whose date is `latest`. */
  outOfOrder?: (AuditPlace & { value: number | string; date: string; latest: string })[];
  /** For a series with a `valueColumn`: rows in which that disagrees with the number. `backfill()` mends them. */
  wrongValues?: (AuditPlace & {
    entity: string;
    key: Record<string, unknown>;
    stored: number | string | null;
    expected: number | string | null;
  })[];
  /** Present only if `perScope` threw for some scopes, or gave them bad rules. The others were served. */
  badRules?: { scope: Record<string, unknown>; reason: string }[];
  /** Set where row-level security applies, so that the audit speaks only of the rows that it saw. */
  hasHiddenRows?: true;
  /** Entries left out, because each list stops at 10,000. */
  omitted: number;
}

/** One fault in the set-up. */
export interface Finding {
  /** The code of the error that a write would raise, or the name of a missing safeguard. */
  code:
    | NumberingErrorCode
    | 'MISSING_COLUMN'
    | 'MISSING_UNIQUE_INDEX'
    | 'NOT_TRANSACTIONAL'
    | 'SHARED_COUNTER';
  /** Names the entity and property, what was found, and the fix. */
  message: string;
}
