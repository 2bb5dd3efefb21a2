import type { DataSource, EntityManager } from 'typeorm';
import type { Witness } from './witness';

const holderIn = (entity, { number }) => (number.isEmbedded ? entity.place : entity);
const numberOn = (entity, kind) => holderIn(entity, kind)?.number;

function show(entity, kind, number) {
  if (Object.isFrozen(entity)) return;
  if (kind.number.isEmbedded && (number ?? null) !== null) entity.place ??= {};
  const holder = holderIn(entity, kind);
  if (!holder) return;
  holder.number = number;
  if (kind.number.hasValue) holder.serial = number && Number(number.replace('N-', ''));
}

/**
 * Numbers the rows of the twin that has no library. It hears which entities TypeORM writes, and
 * gives their rows the next number of their scope by raw SQL, once TypeORM is done.
 */
export class NumberModel {
  /** One call has updated a row and then removed it, or written it in two chunks, so the model cannot follow its number. */
  isAtALoss = false;
  private counters = new Map<string, number>();
  /** What TypeORM has written in the current operation. */
  private heard = [];
  /** The rows that wait for the commit. */
  private waiting = [];
  private undoings: (() => void)[] = [];
  private depth = 0;
  private calls = 0;

  constructor(
    private readonly db: DataSource,
    private readonly kinds,
    private readonly witness: Witness,
    /** The number that the library gave this row. It settles the order within one call, and no more. */
    private readonly hintFor: (tag: string) => number,
  ) {
    db.subscribers.push({
      beforeInsert: ({ metadata, entity }) => this.hear(metadata, entity, undefined),
      beforeUpdate: ({ metadata, entity, databaseEntity }) => {
        if (entity && databaseEntity) this.hear(metadata, entity, databaseEntity);
      },
    });
  }

  private hear(metadata, entity, stored): void {
    const kind = this.kinds.find(({ name, number }) => number && name === metadata.tableName);
    if (!kind) return;
    const earlier = this.heard.find((one) => one.entity === entity);
    const { tag } = stored ?? entity;
    this.isAtALoss ||= this.heard.some((one) => one.tag === tag && one.stored !== stored);
    const had = earlier ? earlier.had : numberOn(entity, kind);
    const hadKey = entity.id !== undefined;
    this.heard.push({
      kind,
      entity,
      had,
      stored,
      tag,
      isInsert: !stored,
      call: this.calls,
    });
    this.undoings.push(() => {
      show(entity, kind, had);
      if (!hadKey && kind.key === 'increment' && !Object.isFrozen(entity)) entity.id = undefined;
    });
    // TypeORM must not write an old copy's number.
    if (stored && had !== undefined) show(entity, kind, numberOn(stored, kind));
  }

  async operation(manager: EntityManager, work: () => Promise<unknown>) {
    const before = await this.readRows(manager);
    const mark = this.undoings.length;
    this.heard = [];
    this.calls++;
    let result;
    try {
      result = await work();
    } catch (error) {
      // Outside a transaction, a call that fails may have stored rows all the same.
      const rows = this.depth === 0 ? await this.readRows(manager) : before;
      const isStored = ({ tag }) => rows.has(tag) && !before.has(tag);
      if (this.heard.some(isStored)) await this.numberHeard(manager, before);
      else this.undoFrom(mark);
      throw error;
    }
    await this.numberHeard(manager, before);
    return result;
  }

  /** Call it inside the transaction, around its work. */
  async transaction(manager: EntityManager, work: () => Promise<unknown>) {
    const [counters, waiting, mark] = [
      new Map(this.counters),
      [...this.waiting],
      this.undoings.length,
    ];
    this.depth++;
    try {
      await work();
      if (this.depth === 1) await this.number(manager, this.waiting.splice(0));
    } catch (error) {
      Object.assign(this, { counters, waiting });
      this.undoFrom(mark);
      throw error;
    } finally {
      this.depth--;
    }
  }

  private undoFrom(mark: number): void {
    for (const undo of this.undoings.splice(mark).reverse()) undo();
  }

  private async numberHeard(manager: EntityManager, before) {
    const rows = await this.readRows(manager);
    const written = this.heard.filter(({ kind, entity, tag, isInsert }) => {
      const isLeftOut = !rows.has(tag) || (isInsert && before.has(tag));
      this.isAtALoss ||= !isInsert && !rows.has(tag);
      if (isLeftOut && isInsert) show(entity, kind, undefined);
      return !isLeftOut;
    });
    for (const { kind, tag, isInsert } of written) {
      const row = rows.get(tag);
      const hasMoved = !isInsert && row.run !== before.get(tag).run;
      if (hasMoved || row.value === 0) await this.store(manager, kind, tag, null);
      else if (isInsert) this.counters.set(row.run, Math.max(row.value, this.last(row.run)));
    }
    const waits = ({ kind }) => kind.number.assign === 'commit';
    const late = written.filter(waits);
    await this.number(
      manager,
      written.filter((one) => !waits(one)),
    );
    if (this.depth === 0) return this.number(manager, late);
    await this.showStored(manager, late);
    const now = await this.readRows(manager);
    this.waiting.push(...late.filter(({ tag }) => now.get(tag).wantsNumber));
  }

  private async number(manager: EntityManager, written) {
    const rows = await this.readRows(manager);
    const inOrder = written.toSorted(
      (a, b) => a.call - b.call || this.hintFor(a.tag) - this.hintFor(b.tag),
    );
    for (const { kind, tag } of inOrder) {
      const row = rows.get(tag);
      if (!row?.wantsNumber) continue;
      const value = this.last(row.run) + 1;
      this.counters.set(row.run, value);
      await this.store(manager, kind, tag, kind.number.isText ? `'N-${value}'` : value);
      row.wantsNumber = false;
      row.isNew = true;
    }
    // A copy that was saved while its row waited did not ask for the number.
    const isFirst = (one) => {
      const first = written.find(({ tag }) => tag === one.tag);
      return first.call === one.call || first.entity === one.entity;
    };
    const issued = written.filter((one) => rows.get(one.tag)?.isNew && isFirst(one));
    await this.showStored(manager, written, issued);
    // A late number refreshes the generated columns.
    for (const { kind, entity, tag } of issued)
      if (kind.number.assign === 'commit' && entity.twice !== undefined && !Object.isFrozen(entity))
        entity.twice = rows.get(tag).twice;
  }

  /** A hidden number shows only on an object that had one, or whose row has just got it. */
  private async showStored(manager: EntityManager, written, issued = []) {
    const rows = await this.readRows(manager);
    for (const one of written.filter(({ tag }) => rows.has(tag))) {
      const { kind, entity, tag, had } = one;
      const isShown = !kind.number.isHidden || issued.includes(one) || (had ?? null) !== null;
      if (isShown) show(entity, kind, rows.get(tag).number);
      else if (had === null || kind.number.column !== 'nullable') show(entity, kind, had);
    }
  }

  private last(run: string): number {
    return this.counters.get(run) ?? 0;
  }

  private columnOf({ number }): string {
    return number.isEmbedded ? 'placeNumber' : 'number';
  }

  private store(manager: EntityManager, kind, tag: string, literal) {
    const column = this.db.driver.escape(this.columnOf(kind));
    const serial = this.db.driver.escape(kind.number.isEmbedded ? 'placeSerial' : 'serial');
    const value = kind.number.hasValue
      ? `, ${serial} = ${String(literal).replaceAll(/['N-]/g, '')}`
      : '';
    const sql = `UPDATE ${kind.name} SET ${column} = ${literal}${value} WHERE tag = '${tag}'`;
    return this.witness.unseen(() => manager.query(sql));
  }

  /** The rows of all numbered tables, by their tags. */
  private async readRows(manager: EntityManager) {
    const rows = new Map();
    for (const kind of this.kinds.filter(({ number }) => number)) {
      const { parent, scope, skipsDrafts } = kind.number;
      for (const row of await manager.query(`SELECT * FROM ${kind.name}`)) {
        const number = row[this.columnOf(kind)];
        rows.set(row.tag, {
          number,
          twice: row.twice,
          value: number === null ? null : Number(String(number).replace('N-', '')),
          run: `${kind.name} ${row[parent ? `${parent.target}Id` : scope]}`,
          wantsNumber: number === null && !(skipsDrafts && row.isDraft),
        });
      }
    }
    return rows;
  }
}
