import type { DataSource } from 'typeorm';
import { registry } from '../../decorators/registry';
import { DEFAULT_SETTINGS, carriedSettings, type Settings } from '../../decorators/settings';
import { Catalog } from '../../series/binding/catalog';
import type { History } from '../../series/history/history';
import { SchemaCache } from '../../store/database';
import { dialectFor } from '../../store/dialects/dialect-for';
import { ENTITY_NAMES } from '../../store/table-definitions';
import { findTables, type Tables } from '../../store/tables';
import { BoundedMap } from '../../support/bounded-map';
import { bareTableName } from '../../typeorm/compat';
import type { Effect } from '../../typeorm/effects';
import { Blocks } from './blocks';
import { BusyCounters } from './busy-counters';
import { SeenNumbers } from './seen-numbers';

/** Marks the library's subscriber, whatever a bundler calls its class and whichever copy it is from. */
export const IS_SUBSCRIBER = Symbol.for('typeorm-numbering.subscriber');

const runtimes = new WeakMap<object, Runtime>();

/** All that the library remembers about one DataSource. */
export class Runtime {
  readonly settings: Settings;
  readonly schema = new SchemaCache();
  readonly busyCounters = new BusyCounters();
  readonly seenNumbers = new SeenNumbers();
  blocks = new Blocks();
  /** By the id of their head, as this process last saw them committed. */
  histories = new BoundedMap<string, History>();
  /** For each generator whose scope was retyped: the counters that its runs had under other keys. */
  readonly legacyCounters = new Map<string, Map<string, string[]>>();
  /** The runs of such generators that this process has brought onto one counter. */
  readonly mergedRuns = new BoundedMap<string, true>();
  /** Runs in which a write has failed. A unique index may be known to have refused a number: this text, or the next one. */
  readonly unverifiedCounters = new BoundedMap<string, { refused: string | true | undefined }>();
  private hasSwitchedPath = false;
  private bound: { catalog: Catalog; version: number } | undefined;
  private tables: Tables | undefined;

  private constructor(readonly dataSource: DataSource) {
    this.settings = carriedSettings(dataSource.options) ?? DEFAULT_SETTINGS;
  }

  /** Keyed by the metadata, which `initialize()` builds anew: the database may be another by then. */
  static of(dataSource: DataSource): Runtime {
    let runtime = runtimes.get(dataSource.entityMetadatas);
    if (!runtime) runtimes.set(dataSource.entityMetadatas, (runtime = new Runtime(dataSource)));
    return runtime;
  }

  get catalog(): Catalog {
    if (this.bound?.version !== registry.version) {
      this.bound = {
        catalog: new Catalog(this.dataSource, this.settings),
        version: registry.version,
      };
    }
    return this.bound.catalog;
  }

  /** The one that acts, however many are listed. There is none during `migration:run`. */
  get subscriber(): object | undefined {
    const { subscribers } = this.dataSource;
    const first = subscribers.find((one) => IS_SUBSCRIBER in one);
    // One instance that is listed twice would hear each event twice, and could not tell.
    while (
      first &&
      subscribers.length > 1 &&
      subscribers.lastIndexOf(first) > subscribers.indexOf(first)
    ) {
      subscribers.splice(subscribers.lastIndexOf(first), 1);
    }
    return first;
  }

  /** Whether the counter table's name may mean one table on one connection and another on the next. */
  get hasTenants(): boolean {
    const isQualified = this.tables?.counter.metadata.tablePath.includes('.');
    return !isQualified && (this.hasSwitchedPath || this.schema.server?.hasTenants === true);
  }

  /** It throws if the driver is not supported, or the library's entities are not listed. */
  findTables(subject = 'typeorm-numbering'): Tables {
    const { dataSource } = this;
    return (this.tables ??= findTables(
      subject,
      dataSource,
      dialectFor(subject, dataSource.options.type),
    ));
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
