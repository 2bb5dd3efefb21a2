import fc from 'fast-check';
import { Column, PrimaryColumn } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import { Proxy } from '../../servers/proxy';
import {
  ONE_TRIP,
  afterThisTest,
  another,
  begin,
  insertRaw,
  open,
  portOf,
  rewriteInDriver,
  rewriteStatements,
  statementsOf,
  stored,
  underPolicies,
  untilBlocked,
} from '../../support/database';
import {
  INV,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  sorted,
  text,
} from '../../support/models';

// With `oneTripCommit`, PostgreSQL gets a waiting row's number and the COMMIT as one text.

const settings = { ...in2026.settings, oneTripCommit: true };
const atCommit = { assign: 'commit' };

/** A DataSource that has numbered one row. `sent` lists the texts that its driver has had since. */
async function started(Entity = sequenced(atCommit), first = {}, options = {}) {
  const db = await open([Entity], { settings, ...options });
  await db.manager.save(Entity, first);
  const sent = [];
  rewriteInDriver(db, (sql) => (sent.push(sql), sql));
  const trips = () => sent.filter((sql) => ONE_TRIP.test(sql)).length;
  return { db, Entity, sent, trips };
}

const verbsOf = (sent) => sent.map((sql) => /\w+/.exec(sql)[0]);

describe('one row that waits', () => {
  test.each([
    ['a sequence', () => sequenced(atCommit), 2],
    ['a column without NULL', () => model('Item', { number: [AttrSequence(atCommit), int()] }), 2],
    ['INV-#Y-%04i', () => formatted({ ...INV, ...atCommit }), 'INV-2026-0002'],
  ])('holds the counter of %s for no round trip', async (_, entity, number) => {
    const { db, Entity, sent } = await started(entity());
    for (const method of ['save', 'insert']) {
      const row = {};
      await db.transaction((manager) => manager[method](Entity, row));
      expect(verbsOf(sent)).toEqual(['START', 'INSERT', 'SELECT', 'SAVEPOINT']);
      expect(sent.at(-1)).toMatch(ONE_TRIP);
      expect(row.number).toBe((await stored(db, Entity)).at(-1));
      sent.length = 0;
    }
    expect((await stored(db, Entity))[1]).toBe(number);
  });

  test('gets its value column, and is shown to afterTransactionCommit', async () => {
    const Invoice = formatted({ ...INV, ...atCommit, valueColumn: 'value' }, { value: int() });
    const { db, trips } = await started(Invoice);
    const [row, heard] = [{}, []];
    db.subscribers.push({ afterTransactionCommit: () => void heard.push({ ...row }) });
    await db.manager.save(Invoice, row);
    const expected = { id: 2, number: 'INV-2026-0002', value: 2 };
    expect([trips(), heard]).toEqual([1, [expected]]);
    expect(await db.manager.findOneBy(Invoice, { id: 2 })).toEqual(expected);
  });

  test("answers a raw COMMIT as TypeORM would, and leaves the runner's next transaction alone", async () => {
    const { db, Entity, trips } = await started();
    const runner = db.createQueryRunner();
    afterThisTest(() => runner.release());
    const insert = () => db.createQueryBuilder(runner).insert().into(Entity).values({}).execute();
    await runner.query('BEGIN').then(insert);
    expect(await runner.query('COMMIT')).toEqual([]);
    await runner.query('BEGIN').then(insert);
    await runner.query('ROLLBACK');
    expect([trips(), await stored(db, Entity)]).toEqual([1, [1, 2]]);
  });

  test('leaves no gap and no duplicate among many callers', async () => {
    const { db, Entity, trips } = await started();
    const rows = blanks(60);
    await Promise.all(rows.map((row) => db.transaction((one) => one.save(Entity, row))));
    expect([trips(), sorted(numbersOf(rows))]).toEqual([60, range(2, 61)]);
    expect(await db.manager.findBy(Entity, {})).toEqual(expect.arrayContaining(rows));
  });

  test('is logged as the text that was sent', async () => {
    const logged = [];
    const logger = { logQuery: (sql) => logged.push(sql), logSchemaBuild() {}, log() {} };
    const { db, Entity, sent } = await started(undefined, {}, { logger });
    logged.length = 0;
    await db.manager.save(Entity, {});
    expect([logged, logged.at(-1)]).toEqual([sent, expect.stringMatching(ONE_TRIP)]);
  });
});

describe('values in the text', () => {
  const hostile = fc.constantFrom("'", '\\', "\\'", ';', '--', '$$', '$1', '\n', '"', 'E', '%');
  const anyText = fc
    .array(fc.oneof(hostile, fc.string({ unit: 'binary', maxLength: 4 })), { maxLength: 8 })
    .map((pieces) => pieces.join('').replaceAll('\0', ''));
  const literalsIn = (sql) => sql.match(/'[^']*'/g);

  test.each(['on', 'off'])('stay text (standard_conforming_strings %s)', async (conforming) => {
    const Invoice = model('Invoice', {
      id: PrimaryColumn({ type: 'text' }),
      branch: text(),
      number: [
        UniqueNumber({ ...atCommit, format: '<{branch}%i{branch}>', startValue: 1 }),
        text(nullable),
      ],
    });
    const extra = { options: `-c standard_conforming_strings=${conforming}` };
    const { db, sent, trips } = await started(Invoice, { id: 'first', branch: 'A' }, { extra });
    let count = 1;
    const property = fc.asyncProperty(anyText, anyText, async (key, field) => {
      const row = { id: `${key}${++count}.`, branch: `(${field})` };
      const expected = { ...row, number: `<${row.branch}${count}${row.branch}>` };
      await db.transaction((manager) => manager.insert(Invoice, row));
      for (const literal of literalsIn(sent.at(-1)))
        expect(literal).toMatch(/^'(-?[\da-f]+|(\\x[\da-f]{2})*)'$/);
      expect([row, await db.manager.findOneBy(Invoice, { id: row.id })]).toEqual([
        expected,
        expected,
      ]);
    });
    await fc.assert(property, { seed: 31, numRuns: 150 });
    expect(trips()).toBe(150);
  });

  test.each([
    ['uuid', '00000000-0000-4000-8000-000000000001', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
    ['bigint', '1', '-9007199254740993'],
    ['numeric', '1', '2.50'],
    ['boolean', false, true],
    ['bytea', Buffer.from('a'), Buffer.from([0, 39, 92, 255])],
    ['date', '2026-01-01', '2026-06-15'],
    ['timestamptz', new Date(0), new Date('2026-06-15T12:00:00.123Z')],
  ])('find a row by a key of type %s', async (type, first, id) => {
    const Item = sequenced(atCommit, { id: PrimaryColumn({ type }) });
    const { db, trips } = await started(Item, { id: first });
    await db.transaction((manager) => manager.insert(Item, { id }));
    expect([trips(), sorted(await stored(db, Item))]).toEqual([1, [1, 2]]);
  });
});

describe('COMMIT travels alone', () => {
  class Guarded {
    #number;
    get number() {
      return this.#number;
    }
    set number(value) {
      this.#number = value;
    }
  }
  const asText = { to: (value) => value, from: (value) => value && String(value) };
  const twice = Column({
    type: 'int',
    generatedType: 'STORED',
    asExpression: 'number * 2',
    ...nullable,
  });

  test.each([
    ['without the setting', () => [sequenced(atCommit), {}, { settings: {} }]],
    ['before onNumbered', () => [sequenced({ ...atCommit, onNumbered() {} })]],
    ['before a generated column is read', () => [sequenced(atCommit, { twice })]],
    [
      "before a value column's transformer",
      () => [
        formatted(
          { ...atCommit, startValue: 1, valueColumn: 'value' },
          { value: int({ ...nullable, transformer: asText }) },
        ),
      ],
    ],
  ])('%s', async (_, setUp) => {
    const { db, Entity, sent } = await started(...setUp());
    const { number } = await db.manager.save(Entity, {});
    expect([sent.at(-1), Number(number)]).toEqual(['COMMIT', 2]);
  });

  test.each([
    ['for two rows', (one, Item) => one.save(Item, blanks(2))],
    ['for two saves', (one, Item) => one.save(Item, {}).then(() => one.save(Item, {}))],
    ['for a supplied number', (one, Item) => one.save(Item, { number: 2 })],
    ['before a setter', (one, Item) => one.save(Item, new Guarded())],
    ['before a proxy', (one, Item) => one.save(Item, new globalThis.Proxy({}, {}))],
  ])('%s', async (_, write) => {
    const { db, Entity, sent } = await started();
    await db.transaction((manager) => write(manager, Entity));
    expect(sent.at(-1)).toBe('COMMIT');
    const numbers = await stored(db, Entity);
    expect(numbers).toEqual(range(1, Math.max(2, numbers.length)));
  });

  test('for a counter that this process has not used, so that a new scope logs no error', async () => {
    const Item = sequenced({ ...atCommit, scope: 'shop' }, { shop: int() });
    const { db, trips } = await started(Item, { shop: 1 });
    await db.manager.save(Item, { shop: 2 });
    expect(trips()).toBe(0);
    await db.manager.save(Item, { shop: 2 });
    expect([trips(), await stored(db, Item)]).toEqual([1, [1, 1, 2]]);
  });

  test('past a query hook and past a wrapper of query(), which may watch for it', async () => {
    const { db, Entity, trips } = await started();
    const hooked = await statementsOf(db, () => db.manager.save(Entity, {}));
    const wrapped = [];
    rewriteStatements(db, (sql) => (wrapped.push(sql), sql));
    await db.manager.save(Entity, {});
    for (const seen of [hooked, wrapped])
      expect(seen.filter((sql) => sql.includes('COMMIT'))).toEqual(['COMMIT']);
    expect([trips(), await stored(db, Entity)]).toEqual([0, [1, 2, 3]]);
  });

  test('where the driver has turned the transaction into a savepoint', async () => {
    const { db, Entity } = await started(undefined, {}, { poolSize: 1 });
    await db.driver.master.query('BEGIN');
    const NESTED = { 'START TRANSACTION': 'SAVEPOINT test', COMMIT: 'RELEASE test' };
    rewriteInDriver(db, (sql) => NESTED[sql] ?? sql);
    expect((await db.manager.save(Entity, {})).number).toBe(2);
    await db.driver.master.query('ROLLBACK');
    expect(await stored(db, Entity)).toEqual([1]);
  });

  test('if it chains another transaction', async () => {
    const { db, Entity, trips } = await started();
    const runner = await begin(db);
    await runner.manager.insert(Entity, {});
    await runner.query('COMMIT AND CHAIN');
    await runner.manager.insert(Entity, {});
    await runner.rollbackTransaction();
    expect([trips(), await stored(db, Entity)]).toEqual([0, [1, 2]]);
  });
});

describe('a text that fails before its COMMIT', () => {
  const unseen = (db, sql) => db.driver.master.query(sql);

  test('gives way to the general path if the counter has vanished', async () => {
    const { db, Entity, sent, trips } = await started();
    await unseen(db, 'DELETE FROM numbering_counter');
    const { number } = await db.manager.save(Entity, {});
    expect([number, trips(), sent.at(-1)]).toEqual([2, 1, 'COMMIT']);
    expect(await stored(db, Entity)).toEqual([1, 2]);
  });

  test('gives way to the general path if another process has edited the rule', async () => {
    const Edited = formatted({ ...INV, format: 'B-#Y-%i' });
    const { db, Entity, trips } = await started(formatted({ ...INV, ...atCommit }));
    const other = await another(db, { entities: [Edited, ...db.options.entities.slice(1)] });
    await other.manager.save(Edited, {});
    await db.manager.save(Entity, {});
    expect([trips(), await stored(db, Entity)]).toEqual([
      1,
      ['INV-2026-0001', 'B-2026-2', 'INV-2026-0003'],
    ]);
  });

  test('commits nothing at the maximum', async () => {
    const { db, Entity, trips } = await started(
      formatted({ ...atCommit, startValue: 1, maximum: 1 }),
    );
    await expectFailure(db.manager.save(Entity, {}), 'MAXIMUM_EXCEEDED');
    expect([trips(), await stored(db, Entity)]).toEqual([1, ['1']]);
  });

  test('commits nothing if a new trigger drops the UPDATE', async () => {
    const { db, Entity, trips } = await started();
    await unseen(
      db,
      `CREATE FUNCTION drop_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
       CREATE TRIGGER drop_row BEFORE UPDATE ON item FOR EACH ROW EXECUTE FUNCTION drop_row()`,
    );
    await expectFailure(db.manager.save(Entity, {}), 'UNSUPPORTED_WRITE');
    await db.query('DROP TRIGGER drop_row ON item');
    await db.manager.save(Entity, {});
    expect([trips(), await stored(db, Entity)]).toEqual([1, [1, 2]]);
  });

  test('commits nothing if a policy hides the row from the UPDATE', async () => {
    const { db, Entity, trips } = await started();
    const policies = ['FOR SELECT USING (true)', 'FOR INSERT WITH CHECK (true)'];
    const asTenant = await underPolicies(db, 'item', ...policies);
    await expectFailure(
      asTenant((manager) => manager.save(Entity, {})),
      'UNSUPPORTED_WRITE',
    );
    expect([trips(), await stored(db, Entity)]).toEqual([1, [1]]);
  });

  test("throws the database's error once, and refuses a second COMMIT", async () => {
    const { db, Entity, trips } = await started();
    const [holder, runner] = [await begin(db), await begin(db)];
    await numbering(holder.manager).series(Entity, 'number').next();
    await runner.query('SET LOCAL lock_timeout = 1');
    const row = await runner.manager.save(Entity, {});
    await expect(runner.commitTransaction()).rejects.toMatchObject({ code: '55P03' });
    await holder.rollbackTransaction();
    await expectFailure(runner.commitTransaction(), 'UNSUPPORTED_WRITE', 'halfway');
    await runner.rollbackTransaction();
    expect([trips(), row.number, await stored(db, Entity)]).toEqual([1, undefined, [1]]);
  });

  test('asks for a retry under REPEATABLE READ', async () => {
    const { db, Entity } = await started();
    const runner = await begin(db, 'REPEATABLE READ');
    await runner.manager.save(Entity, {});
    await db.manager.save(Entity, {});
    await expect(runner.commitTransaction()).rejects.toMatchObject({ code: '40001' });
    expect(await stored(db, Entity)).toEqual([1, 2]);
  });
});

describe('a COMMIT that fails', () => {
  test.each(['', 'DEFERRABLE INITIALLY DEFERRED'])(
    'raises a counter that UNIQUE %s shows to be behind',
    async (deferral) => {
      const { db, Entity, trips } = await started();
      await db.query(`ALTER TABLE item ADD UNIQUE (number) ${deferral}`);
      await insertRaw(db, Entity, { number: 2 });
      const row = {};
      await expect(db.manager.save(Entity, row)).rejects.toMatchObject({ code: '23505' });
      expect([trips(), row.id, row.number]).toEqual([1, undefined, undefined]);
      const other = await another(db);
      await other.manager.save(Entity, row);
      expect(await stored(db, Entity)).toEqual([1, 2, 3]);
    },
  );

  test('is not taken for a counter that has not moved', async () => {
    const { db, Entity, trips } = await started();
    await db.query(`CREATE TABLE ledger (amount int);
      CREATE FUNCTION divide() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM 1 / NEW.amount; RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER divide AFTER INSERT ON ledger INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION divide()`);
    const row = {};
    const failing = db.transaction(async (manager) => {
      await manager.save(Entity, row);
      await manager.query('INSERT INTO ledger VALUES (0)');
    });
    await expect(failing).rejects.toMatchObject({ code: '22012' });
    expect([trips(), row.number]).toEqual([1, undefined]);
    await db.manager.save(Entity, row);
    expect(await stored(db, Entity)).toEqual([1, 2]);
  });
});

describe('a text that gets no answer', () => {
  test.each([
    ['commit', [1, 2]],
    ['answer', [1, 2, 3]],
  ])('leaves the object without a number if the %s is lost', async (lost, numbers) => {
    const proxy = await new Proxy(portOf()).start();
    afterThisTest(() => proxy.remove());
    const { db, Entity, trips } = await started(undefined, {}, { port: proxy.port });
    const row = {};
    proxy.losesNext = lost;
    await expect(db.manager.save(Entity, row)).rejects.toThrow();
    expect([trips(), row.number]).toEqual([1, undefined]);
    await db.manager.save(Entity, {});
    expect(await stored(db, Entity)).toEqual(numbers);
  });

  test('stores the row with its number, if the driver gives up while it waits', async () => {
    const { db, Entity } = await started();
    const [holder, runner] = [await begin(db), await begin(db)];
    await numbering(holder.manager).series(Entity, 'number').next();
    const row = await runner.manager.save(Entity, {});
    (await runner.connect()).connectionParameters.query_timeout = 20;
    await expect(runner.commitTransaction()).rejects.toThrow('timeout');
    await untilBlocked(db);
    await holder.rollbackTransaction();
    await db.manager.save(Entity, {});
    expect([row.number, await stored(db, Entity)]).toEqual([undefined, [1, 2, 3]]);
  });

  test('says that the row is committed, if the driver keeps only the last answer', async () => {
    const { db, Entity } = await started();
    const runner = await begin(db);
    const client = await runner.connect();
    const query = client.query.bind(client);
    client.query = async (...args) => [await query(...args)].flat().at(-1);
    await runner.manager.save(Entity, {});
    await expectFailure(runner.commitTransaction(), 'NOT_SET_UP', 'the row is committed');
    expect(await stored(db, Entity)).toEqual([1, 2]);
  });

  test('cannot be committed without its number, if it was never sent', async () => {
    const { db, Entity } = await started();
    const runner = await begin(db);
    await runner.manager.save(Entity, {});
    db.logger.logQuery = (sql) => {
      if (ONE_TRIP.test(sql)) throw new Error('The log is full.');
    };
    await expect(runner.commitTransaction()).rejects.toThrow('The log is full.');
    await expectFailure(runner.commitTransaction(), 'UNSUPPORTED_WRITE', 'halfway');
    await runner.rollbackTransaction();
    expect(await stored(db, Entity)).toEqual([1]);
  });
});
