import type { DataSource } from 'typeorm';
import { registry } from '../../decorators/registry';
import { DEFAULT_SETTINGS, carriedSettings, type Settings } from '../../decorators/settings';
import { SeriesCatalog } from '../../series/binding/catalog';
import type { History } from '../../series/history/history';
import { SchemaCache } from '../../store/database';
import { dialectFor } from '../../store/dialects/dialect-for';
import { ENTITY_NAMES } from '../../store/table-definitions';
import { findTables, type Tables } from '../../store/tables';
import { BoundedMap } from '../../support/bounded-map';
import { getOrCreate } from '../../support/collections';
import { bareTableName, listOnce } from '../../typeorm/compat';
import type { Effect } from '../../typeorm/effects';
import { Blocks } from './blocks';
import { BusyCounters } from './busy-counters';
import { SeenNumbers } from './seen-numbers';

/** Marks the library's subscriber, whatever a bundler calls its class and whichever copy it is from. */
export const IS_SUBSCRIBER = Symbol.for('typeorm-numbering.subscriber');

export interface UnverifiedCounter {
  /** Whether the error named a unique index of the number. */
  wasRefused: boolean;
  /** The number that was refused. It is not known at first if the counter moved inside the failed INSERT. */
  text: string | undefined;
}

/** One `save()` of an `import()`. */
export interface ImportBatch {
  /** Later batches bring numbers of these generators, so a new number must wait for those. */
  generatorsToCome: ReadonlySet<string>;
}

const runtimes = new WeakMap<object, Runtime>();

/** All that the library remembers about one DataSource. */
export class Runtime {
  readonly settings: Settings;
  readonly schema = new SchemaCache();
  readonly busyCounters = new BusyCounters();
  readonly seenNumbers = new SeenNumbers();
  /** The objects that `import()` is saving right now. */
  readonly importedRows = new Map<object | undefined, ImportBatch>();
  blocks = new Blocks();
  /** Histories by the id of their head, as this process last saw them committed. */
  histories = new BoundedMap<string, History>();
  /** For each generator whose scope was retyped: the counters that its runs had under other keys. */
  readonly legacyCounters = new Map<string, Map<string, string[]>>();
  /** The runs of such generators that this process has brought onto one counter. */
  readonly mergedRuns = new BoundedMap<string, true>();
  /** The counters of the runs in which a write has failed, by id. See `issuing/recovery.ts`. */
  readonly unverifiedCounters = new BoundedMap<string, UnverifiedCounter>();
  private hasSwitchedPath = false;
  private bound: { catalog: SeriesCatalog; version: number } | undefined;
  private tables: Tables | undefined;

  private constructor(readonly dataSource: DataSource) {
    this.settings = carriedSettings(dataSource.options) ?? DEFAULT_SETTINGS;
  }

  /** The key is the metadata, which `initialize()` builds anew, because the database may be another by then. */
  static of(dataSource: DataSource): Runtime {
    return getOrCreate(runtimes, dataSource.entityMetadatas, () => new Runtime(dataSource));
  }

  get catalog(): SeriesCatalog {
    if (this.bound?.version !== registry.version) {
      this.bound = {
        catalog: new SeriesCatalog(this.dataSource, this.settings),
        version: registry.version,
      };
    }
    return this.bound.catalog;
  }

  /**
   * Returns the one subscriber that acts, however many are listed. There is none during
   * `migration:run`. It also makes sure that TypeORM lists that instance only once.
   */
  pickSubscriber(): object | undefined {
    const first = this.dataSource.subscribers.find((subscriber) => IS_SUBSCRIBER in subscriber);
    if (first) listOnce(this.dataSource, first);
    return first;
  }

  /** Whether the counter table's name may mean one table on one connection and another on the next. */
  get hasTenants(): boolean {
    const isQualified = this.tables?.counter.metadata.tablePath.includes('.');
    return !isQualified && (this.hasSwitchedPath || this.schema.server?.hasTenants === true);
  }

  /** Throws if the driver is not supported, or the library's entities are not listed. */
  findTables(subject = 'typeorm-numbering'): Tables {
    const { dataSource } = this;
    this.tables ??= findTables(subject, dataSource, dialectFor(subject, dataSource.options.type));
    return this.tables;
  }

  /** Forgets what a statement has made untrue. Returns whether it may have emptied the counter table. */
  follow(effect: Effect): boolean {
    if (effect.kind === 'setting') this.hasSwitchedPath ||= effect.isPath;
    if (effect.kind !== 'wipe') return false;
    if (effect.isDefinition) this.schema.shapes.clear();
    const counters = this.dataSource.entityMetadatas.find(
      ({ name }) => name === ENTITY_NAMES.counter,
    );
    const text = effect.text.toLowerCase();
    const isWiped =
      /^drop (schema|database)/.test(text) ||
      (!!counters && text.includes(bareTableName(counters).toLowerCase()));
    if (isWiped) this.forgetCounters();
    if (isWiped && effect.isDefinition) this.schema.server = undefined;
    return isWiped;
  }

  forgetCounters(): void {
    this.blocks = new Blocks();
    this.histories = new BoundedMap();
  }
}
