import { randomBytes } from 'node:crypto';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import { open, saveEach, statementsOf, stored } from '../../support/database';
import { codesOf, handMade, item, seriesOf, valuesOf } from '../../support/hand-made';
import {
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  sequenced,
  text,
} from '../../support/models';

// The library calls the application's functions, such as `skip` and transformers, with the row's own values.

describe('callbacks see the entity itself', () => {
  test('a getter that throws is never read', async () => {
    const Item = sequenced(
      { skip: (item) => item.status === 'draft' },
      { status: text(), total: int(nullable) },
    );
    const db = await open([Item]);
    const trap = { enumerable: true, get: () => expect('the getter').toBe('left alone') };
    db.subscribers.push({
      afterLoad: (entity) => void Object.defineProperty(entity, 'discounts', trap),
    });
    const { id } = await db.manager.save(Item, { status: 'draft' });
    expect(
      await saveEach(db, Item, [
        { id, total: 1 },
        { id, status: 'issued' },
      ]),
    ).toEqual([null, 1]);
  });

  test('a method may read a private field, and still sees the defaults', async () => {
    @Entity()
    class Item {
      #isHeld = false;
      @PrimaryGeneratedColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column({ default: 'A' }) kind: string;
      @AttrSequence({ skip: (item) => item.isWaiting(), startAt: (item) => item.start })
      @Column({ nullable: true })
      number: number;
      @UniqueNumber({ format: '{label}%i' }) @Column() code: string;
      isWaiting() {
        return this.#isHeld || this.status === 'draft';
      }
      get start() {
        return this.#isHeld ? 0 : 5;
      }
      get label() {
        return this.#isHeld ? '' : this.kind;
      }
    }
    const db = await open([Item]);
    const [draft, issued] = [new Item(), Object.assign(new Item(), { status: 'issued' })];
    await db.manager.insert(Item, [draft, issued]);
    expect([await stored(db, Item), await stored(db, Item, 'code')]).toEqual([
      [null, 5],
      ['A0', 'A1'],
    ]);
  });

  test('a sample has the defaults of a save, and is not changed', async () => {
    const Invoice = formatted({ format: '{kind}-%i' }, { kind: text({ default: 'A' }) });
    const series = numbering(await open([Invoice])).series(Invoice, 'number');
    const sample = {};
    expect([await series.peek(sample), await series.next(Object.freeze({})), sample]).toEqual([
      'A-0',
      'A-0',
      {},
    ]);
  });
});

describe('values are read as the row has them', () => {
  const salted = {
    to: (value) => value && `${randomBytes(4).toString('hex')}:${value}`,
    from: (value) => value?.split(':')[1],
  };

  test('skip sees a column that is not selected', async () => {
    const Item = sequenced(
      { skip: (row) => row.status === 'draft' },
      { status: text({ select: false }), note: text() },
    );
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, { status: 'draft', note: 'a' });
    const loaded = await db.manager.findOneBy(Item, { id });
    await db.manager.save(Object.assign(loaded, { note: 'b' }));
    expect(await stored(db, Item)).toEqual([null]);
    expect(await saveEach(db, Item, [{ id, status: 'issued' }])).toEqual([1]);
  });

  test('a scope whose transformer never gives one text twice is refused', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: text({ transformer: salted }) });
    const db = await open([Item]);
    await expectFailure(db.manager.save(Item, { shop: 'a' }), 'INVALID_DECLARATION', 'transformer');
    expect([await stored(db, Item), await codesOf(db)]).toEqual([
      [],
      ['INVALID_DECLARATION', 'MISSING_UNIQUE_INDEX'],
    ]);
  });

  test('so is such a number', async () => {
    const Invoice = model('Invoice', {
      number: [UniqueNumber({ format: 'A-%i' }), text({ transformer: salted })],
    });
    const db = await open([Invoice]);
    await expectFailure(db.manager.save(Invoice, {}), 'INVALID_DECLARATION', 'transformer');
    expect(await stored(db, Invoice)).toEqual([]);
  });

  test('a lazy relation that is not loaded is read by one query, and stays unloaded', async () => {
    const Project = model('Project', { code: text() });
    const Invoice = formatted(
      { format: '{project.code}-%i' },
      { project: ManyToOne('Project', { lazy: true }), projectId: int() },
    );
    const db = await open([Project, Invoice]);
    const { id } = await db.manager.save(Project, { code: 'WEB' });
    const invoice = db.manager.create(Invoice, { projectId: id });
    const statements = await statementsOf(db, () => db.manager.save(invoice));
    expect(statements.filter((sql) => /FROM .project. .project. /i.test(sql))).toHaveLength(1);
    expect([invoice.number, Object.keys(invoice).sort()]).toEqual([
      'WEB-0',
      ['id', 'number', 'projectId'],
    ]);
  });

  test('backfill() with skip runs before a later column exists', async () => {
    const Item = sequenced(
      { skip: (row) => row.status === 'draft' },
      { status: text(), later: text() },
    );
    const db = await handMade(
      [Item],
      [item('status varchar(9)'), "INSERT INTO item (status) VALUES ('draft'), ('issued')"],
    );
    await seriesOf(db, Item).backfill();
    expect(await valuesOf(db, 'SELECT number FROM item ORDER BY id')).toEqual(['', '1']);
  });
});

test("a callback's error comes through, whatever its code", async () => {
  const error = Object.assign(new Error('refused'), { code: 400 });
  const Item = sequenced({
    skip() {
      throw error;
    },
  });
  const db = await open([Item]);
  await expect(db.manager.save(Item, {})).rejects.toBe(error);
});
