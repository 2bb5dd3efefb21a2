import type { DataSource, EntityManager } from 'typeorm';
import { readWrite } from './statements';

const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g;
const TIME = /^\d{4}-\d\d-\d\d[ T]\d\d:/;
const NUMBER = /^(place)?(number|serial)$/i;

const ROW_EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'].flatMap((event) => [
  `before${event}`,
  `after${event}`,
]);

/** Writes down all that an application could notice of one twin. */
export class Witness {
  private writes = [];
  private heard = [];
  private transformed: string[] = [];
  private isBlind = false;
  private hasRolledBack = false;
  private readonly uuids = new Map<string, string>();

  readonly logger = {
    logQuery: (sql, parameters) => {
      const write = this.isBlind ? undefined : readWrite(sql, parameters);
      if (write) this.writes.push({ ...write, followsRollback: this.hasRolledBack });
      this.hasRolledBack ||= sql.trim().startsWith('ROLLBACK');
    },
    logQueryError() {},
    logQuerySlow() {},
    logSchemaBuild() {},
    logMigration() {},
    log() {},
  };

  readonly subscriber = Object.fromEntries(
    ROW_EVENTS.map((name) => [name, (event) => this.hear(name, event)]),
  );

  readonly onTransform = (call: string) => void this.transformed.push(call);

  readonly unseen = async <Result>(work: () => Promise<Result>): Promise<Result> => {
    this.isBlind = true;
    try {
      return await work();
    } finally {
      this.isBlind = false;
    }
  };

  private hear(name: string, { metadata, entity, updatedColumns = [], updatedRelations = [] }) {
    const changed = [...updatedColumns, ...updatedRelations].map((one) => one.propertyName);
    this.heard.push({
      table: metadata.tableName,
      name,
      entity: this.describe(entity, { hasNumbers: false }),
      // Whether an update time differs from the stored one depends on the clock.
      changed: changed.filter((property) => !NUMBER.test(property) && property !== 'updatedAt'),
    });
  }

  /** Gives what has happened since the last call. */
  takeEvents() {
    const { writes, heard, transformed } = this;
    Object.assign(this, { writes: [], heard: [], transformed: [], hasRolledBack: false });
    return { writes: this.describe(writes), heard, transformed };
  }

  async readTables(db: DataSource, manager: EntityManager) {
    const tables = {};
    const own = db.entityMetadatas.filter(({ tableName }) => !tableName.startsWith('numbering_'));
    for (const name of own.map(({ tableName }) => tableName).sort()) {
      const rows = await manager.query(`SELECT * FROM ${db.driver.escape(name)}`);
      rows.sort((a, b) => String(a.tag).localeCompare(b.tag));
      const texts = rows.map((row) =>
        JSON.stringify(name === 'log' ? row.entry : this.describe(row)),
      );
      tables[name] = texts.sort();
    }
    return tables;
  }

  /** The digits of each row's number, by the row's tag. */
  async readNumbers(manager: EntityManager, kinds) {
    const numbers = new Map<string, number>();
    for (const { name } of kinds.filter(({ number }) => number)) {
      for (const row of await manager.query(`SELECT * FROM ${name}`))
        numbers.set(row.tag, Number(String(row.number ?? row.placeNumber ?? 0).replace('N-', '')));
    }
    return numbers;
  }

  /** Turns a graph of objects into plain data that has no UUIDs, times or cycles. */
  describe(root: unknown, { hasNumbers = true } = {}) {
    const seen = new Set<object>();
    const visit = (value) => {
      if (typeof value === 'string')
        return TIME.test(value) ? 'a time' : value.replaceAll(UUID, (uuid) => this.nameOf(uuid));
      if (typeof value === 'function') return 'a function';
      if (typeof value !== 'object' || value === null) return value;
      if (typeof value.getTime === 'function') return 'a time';
      if (typeof value.then === 'function') return 'a promise';
      if (seen.has(value)) return `${value.tag ?? 'an object'} again`;
      seen.add(value);
      if (Array.isArray(value)) return Array.from(value, visit);
      // An empty number may be null, undefined or absent, and so may an embedded object around it.
      const entries = Object.keys(value)
        .sort()
        .filter((key) => !NUMBER.test(key) || (hasNumbers && value[key] !== null))
        .filter((key) => !isLazyBookkeeping(key, value[key]))
        .map((key) => [key, visit(value[key])])
        .filter(([key, one]) => one !== undefined && !(key === 'place' && isEmpty(one)));
      return Object.fromEntries(entries);
    };
    return visit(root);
  }

  private nameOf(uuid: string): string {
    if (!this.uuids.has(uuid)) this.uuids.set(uuid, `uuid ${this.uuids.size}`);
    return this.uuids.get(uuid);
  }
}

const isEmpty = (object) => object !== null && Object.keys(object).length === 0;

/** `insert()` makes a lazy relation load, which ends at no certain time. */
const isLazyBookkeeping = (key: string, value: unknown) =>
  /^__(promise|has)_/.test(key) || (key.startsWith('__') && value === null);
