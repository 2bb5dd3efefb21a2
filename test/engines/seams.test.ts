import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Column, InsertQueryBuilder, ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, numberingEntities } from 'typeorm-numbering';
import {
  afterThisTest,
  another,
  begin,
  connectionsInUse,
  isPostgres,
  isSqlite,
  nextTick,
  open,
  stored,
} from '../support/database';
import { blanks, expectFailure, int, model, numbersOf, sequenced, text } from '../support/models';

// One test for each place where the library leans on TypeORM. They run on the lowest and newest versions too.

function patch(target, name, around) {
  const own = Object.getOwnPropertyDescriptor(target, name);
  const inner = target[name];
  target[name] = function (...args) {
    return around.call(this, inner.bind(this), ...args);
  };
  afterThisTest(() => (own ? Object.defineProperty(target, name, own) : delete target[name]));
}

const SEAMS = {
  async runners() {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const runner = db.driver.createQueryRunner('master');
    runner.manager ??= db.createEntityManager(runner);
    afterThisTest(() => runner.release());
    await runner.query('BEGIN');
    await db.createQueryBuilder(runner).insert().into(Item).values({}).execute();
    await runner.query('COMMIT');
    expect(await stored(db, Item)).toEqual([1, 2]);
  },

  async answers() {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item], { settings: { oneTripCommit: true } });
    await db.manager.save(Item, {});
    const logged = jest.spyOn(db.logger, 'logQuery');
    expect((await db.manager.save(Item, {})).number).toBe(2);
    expect(logged.mock.lastCall[0]).toMatch(isPostgres ? /; COMMIT$/ : /^COMMIT$/);
  },

  async query() {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const runner = await begin(db);
    const [below, above] = [[], []];
    patch(Object.getPrototypeOf(runner), 'query', (query, ...args) => {
      below.push(args[0]);
      return query(...args);
    });
    patch(runner, 'query', (query, ...args) => {
      above.push(args[0]);
      return query(...args);
    });
    const row = await runner.manager.save(Item, {});
    await runner.commitTransaction();
    expect(row.number).toBe(2);
    expect(below.at(-1)).toBe('COMMIT');
    for (const seen of [below, above]) expect(String(seen)).toContain('numbering_counter');
  },

  async release() {
    const Item = sequenced({}, { code: [AttrSequence(), int()] });
    const db = await open([Item]);
    const runner = db.createQueryRunner();
    let hasBegun;
    const begun = new Promise((resolve) => (hasBegun = resolve));
    db.subscribers.push({ beforeQuery: ({ query }) => void (query === 'BEGIN' && hasBegun()) });
    await Promise.all([runner.manager.insert(Item, {}), begun.then(() => runner.release())]);
    expect([await stored(db, Item), connectionsInUse(db)]).toEqual([[1], 0]);
  },

  async hooks() {
    const Item = sequenced({ scope: 'shop' }, { shop: int() });
    const db = await open([Item]);
    const move = ({ entity }) => nextTick().then(() => void (entity.shop = 9));
    db.subscribers.unshift({ beforeInsert: move });
    await db.manager.save(Item, [{ shop: 1 }, { shop: 2 }]);
    await db.manager.insert(Item, { shop: 3 });
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  },

  async 'query hooks'() {
    const Item = sequenced();
    const db = await open([Item]);
    const counts = [];
    db.subscribers.push({
      async beforeQuery({ query, queryRunner }) {
        if (query.includes('numbering_counter') && counts.length === 0)
          counts.push(Number((await queryRunner.query('SELECT COUNT(*) AS n FROM item'))[0].n));
      },
    });
    expect(numbersOf(await db.manager.save(Item, blanks(2)))).toEqual([1, 2]);
    expect(counts).toEqual([0]);
  },

  async sentinels() {
    const Order = model('Order', {
      title: text(),
      lines: OneToMany('Line', 'order', { cascade: true }),
    });
    const transformer = { to: (value) => value, from: Number };
    const Line = model('Line', {
      order: ManyToOne('Order', 'lines'),
      number: [AttrSequence({ scope: 'order' }), Column({ type: 'int', transformer })],
    });
    const db = await open([Order, Line]);
    const order = await db.manager.save(Order, { title: 'x', lines: blanks(3) });
    expect([numbersOf(order.lines), await stored(db, Line)]).toEqual([
      [1, 2, 3],
      [1, 2, 3],
    ]);
  },

  async builders() {
    const Item = sequenced();
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await db.createQueryBuilder().insert().into(Item).values({}).clone().execute();
    await db.getRepository(Item).createQueryBuilder().insert().values({}).execute();
    expect(await stored(db, Item)).toEqual([1, 2, 3]);

    // A builder that the DataSource has not made stands for a TypeORM that works in another way.
    const stray = new InsertQueryBuilder(db).into(Item).values({});
    stray.expressionMap.queryType = 'insert';
    await expectFailure(stray.execute(), 'NOT_SET_UP', 'builders');
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  },

  async statement() {
    const Item = sequenced();
    const db = await open([Item]);
    let executions = 0;
    patch(InsertQueryBuilder.prototype, 'execute', (execute) => (executions++, execute()));
    await db.manager.save(Item, {});
    expect([executions, await stored(db, Item)]).toEqual([1, [1]]);

    patch(InsertQueryBuilder.prototype, 'execute', async () => ({ generatedMaps: [], raw: [] }));
    await expectFailure(db.manager.save(Item, {}), 'NOT_SET_UP', 'statement');
  },

  async saves() {
    const Item = sequenced({}, { total: int() });
    const db = await open([Item]);
    // InnoDB may fail those who wait for a new counter, if its maker rolls back.
    await db.manager.save(Item, { total: 0 });
    const totals = [1, null, 2];
    const outcomes = await Promise.allSettled(
      totals.map((total) => db.manager.save(Item, { total })),
    );
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    expect((await stored(db, Item)).sort()).toEqual([1, 2, 3]);
  },

  async conditions() {
    const Item = sequenced({ supplied: 'reject' });
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    await db.manager.update(Item, { id: id + 1 }, { number: null });
    await expectFailure(db.manager.update(Item, { id }, { number: null }), 'SUPPLIED_REJECTED');
  },

  async 'idle updates'() {
    const Item = sequenced({}, { title: text(), memo: text({ nullable: true }) });
    const Plain = model('Plain', { title: text(), memo: text({ nullable: true }) });
    const db = await open([Item, Plain]);
    const updated = [];
    db.subscribers.push({
      beforeUpdate: ({ entity }) => void (entity.title = 'first'),
      afterUpdate: ({ metadata }) => void updated.push(metadata.name),
    });
    const memos = [];
    for (const entity of [Item, Plain]) {
      const { id } = await db.manager.save(entity, { title: 'first' });
      memos.push((await db.manager.save(entity, { id, title: 'second' })).memo);
    }
    expect(updated.includes('Item')).toBe(updated.includes('Plain'));
    expect(memos[0]).toBe(memos[1]);
  },

  async loads() {
    const Item = sequenced();
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    const loaded = await db.manager.findOneBy(Item, { id });
    await db.query('UPDATE item SET number = 7');
    await db.manager.save(loaded);
    expect(await stored(db, Item)).toEqual([7]);
  },

  async 'generated SQL'() {
    const db = await open([sequenced()], { onDisk: isSqlite });
    class Generated1700000000000 {
      async up(runner) {
        await runner.query(`CREATE TABLE "numbering_counter" (id int)`);
      }
      async down() {}
    }
    const migrations = [...db.options.migrations, Generated1700000000000];
    const run = await (await another(db, { migrations, subscribers: [] })).runMigrations();
    expect(run.at(-1).name).toBe('Generated1700000000000');
  },

  async initialize() {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const { target } = db.getMetadata(numberingEntities[0]);
    const [counter] = await target.find();
    expect(Number(counter.value)).toBe(1);
    await expectFailure(counter.save(), 'UNSUPPORTED_WRITE', 'setNext()');
  },
};

test.each(Object.keys(SEAMS))('the seam "%s"', (name) => SEAMS[name]());

test('every seam has its test', () => {
  const folder = join(__dirname, '../../src/typeorm/seams');
  const source = readdirSync(folder).map((file) => readFileSync(join(folder, file), 'utf8'));
  expect(
    String(source)
      .match(/(?<=Seam ")[^"]+/g)
      .sort(),
  ).toEqual(Object.keys(SEAMS).sort());
});
