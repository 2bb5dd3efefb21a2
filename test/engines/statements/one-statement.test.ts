import fc from 'fast-check';
import { UniqueNumber, numbering } from 'typeorm-numbering';
import {
  isPostgres,
  open,
  saveEach,
  statementsOf,
  stored,
  testIf,
  underPolicies,
} from '../../support/database';
import {
  INV,
  MODES,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  nullable,
  sequenced,
  text,
} from '../../support/models';

// On PostgreSQL, a lone row's counter moves inside the row's own statement.

const onPostgres = testIf(isPostgres);
const verbsOf = async (db, work) => (await statementsOf(db, work)).map((sql) => /\w+/.exec(sql)[0]);

test('a lone row and an array continue one run', async () => {
  const Invoice = formatted(INV);
  const db = await open([Invoice], in2026);
  for (const count of [1, 1, 2, 1]) await db.manager.save(Invoice, blanks(count));
  expect(await stored(db, Invoice)).toEqual([1, 2, 3, 4, 5].map((n) => `INV-2026-000${n}`));
});

onPostgres.each([
  ['a sequence', () => sequenced({ scope: 'shop' }, { shop: int() })],
  ['INV-#Y-%04i', () => formatted({ ...INV, scope: 'shop' }, { shop: int() })],
])('%s takes three round trips for save(), and one for insert()', async (_, entity) => {
  const Entity = entity();
  const db = await open([Entity], in2026);
  await db.manager.save(Entity, { shop: 1 });
  const save = () => db.manager.save(Entity, { shop: 1 });
  expect(await verbsOf(db, save)).toEqual(['START', 'WITH', 'COMMIT']);
  expect(await verbsOf(db, () => db.manager.insert(Entity, { shop: 1 }))).toEqual(['WITH']);
  expect(String(await numbering(db).series(Entity, 'number').last({ shop: 1 }))).toMatch(/3$/);
});

onPostgres("with assign: 'commit', only COMMIT follows the counter", async () => {
  const Invoice = formatted({ ...INV, assign: 'commit' });
  const db = await open([Invoice], in2026);
  const row = {};
  await db.manager.save(Invoice, {});
  const statements = await statementsOf(db, () => db.transaction((one) => one.save(Invoice, row)));
  const locking = statements.findIndex((sql) => sql.includes('numbering_counter'));
  expect([statements.slice(locking + 1), row.number]).toEqual([['COMMIT'], 'INV-2026-0002']);
});

onPostgres.each(MODES)('both paths store the same text, or refuse alike (%s)', async (assign) => {
  const literal = fc.constantFrom('', 'A-', "o'; --", '$1', '\\', '%%', 'é😀', '#Y/', '{branch}-');
  const declarations = fc.record({
    format: fc
      .tuple(literal, fc.constantFrom('%i', '%02i', '%.3d', '%05i'), literal)
      .map((parts) => parts.join('')),
    startValue: fc.constantFrom(0, 1, 8, 97, 99_998, 2n ** 62n),
    step: fc.constantFrom(1, 1, 7),
    room: fc.constantFrom(2n, 40n, 1000n),
    length: fc.constantFrom(5, 9, 60),
  });
  let inOneStatement = 0;
  const property = fc.asyncProperty(declarations, async ({ room, length, ...options }) => {
    const all = { ...options, assign, maximum: BigInt(options.startValue) + room };
    // A perScope that changes nothing keeps a series off the fast path.
    const [Fast, General] = [all, { ...all, perScope: () => null }].map((one, at) =>
      model(`Entity${at}`, {
        branch: text(),
        number: [UniqueNumber(one), text({ ...nullable, length })],
      }),
    );
    const db = await open([Fast, General], in2026);
    const outcomesOf = async (entity) => {
      const outcomes = [];
      for (const row of blanks(5, { branch: "N'1" }))
        outcomes.push(
          await db.manager.save(entity, row).then(
            ({ number }) => number,
            ({ code }) => code,
          ),
        );
      return [outcomes, await stored(db, entity)];
    };
    const general = await outcomesOf(General);
    const verbs = await verbsOf(db, async () => expect(await outcomesOf(Fast)).toEqual(general));
    inOneStatement += verbs.filter((verb) => verb === 'WITH').length;
    await db.destroy();
  });
  await fc.assert(property, { seed: 22, numRuns: 30 });
  expect(inOneStatement).toBeGreaterThan(30);
});

describe.each(['save', 'insert'])('%s() of a lone row', (method) => {
  async function started() {
    const Item = sequenced({}, { tenant: int() });
    const db = await open([Item]);
    await saveEach(db, Item, blanks(2, { tenant: 1 }));
    return { db, Item, write: (tenant, manager = db.manager) => manager[method](Item, { tenant }) };
  }

  onPostgres('adopts the table again when its counter has vanished', async () => {
    const { db, Item, write } = await started();
    await db.query('DELETE FROM numbering_counter');
    await write(1);
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  });

  onPostgres.each([
    ['this process', (db, sql) => db.query(sql)],
    ['another', (db, sql) => db.driver.master.query(sql)],
  ])('leaves no gap where a trigger that %s has added drops it', async (_, send) => {
    const { db, Item, write } = await started();
    await send(
      db,
      `CREATE FUNCTION drop_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
       CREATE TRIGGER drop_row BEFORE INSERT ON item FOR EACH ROW WHEN (NEW.tenant = 9) EXECUTE FUNCTION drop_row()`,
    );
    await write(9).catch(() => undefined);
    await write(1);
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  });

  onPostgres('is numbered in a table with a rule, and through a view', async () => {
    const { db, Item, write } = await started();
    await db.query(`CREATE TABLE log (number int);
      CREATE RULE log AS ON INSERT TO item DO ALSO INSERT INTO log VALUES (NEW.number)`);
    await write(1);
    await db.query('ALTER TABLE item RENAME TO hidden; CREATE VIEW item AS SELECT * FROM hidden');
    await write(1);
    expect(await stored(db, Item)).toEqual([1, 2, 3, 4]);
  });

  onPostgres('leaves no gap where a policy refuses it', async () => {
    const { db, Item, write } = await started();
    const asTenant = await underPolicies(db, 'item', 'USING (true) WITH CHECK (tenant = 1)');
    await expect(asTenant((manager) => write(2, manager))).rejects.toThrow('row-level security');
    await asTenant((manager) => write(1, manager));
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  });

  onPostgres('stops at the maximum, and burns nothing', async () => {
    const Invoice = formatted({ startValue: 1, maximum: 2 });
    const db = await open([Invoice]);
    await saveEach(db, Invoice, blanks(2));
    await expectFailure(db.manager[method](Invoice, {}), 'MAXIMUM_EXCEEDED');
    expect(await numbering(db).series(Invoice, 'number').last()).toBe('2');
  });
});

onPostgres("a caller's own RETURNING and CTE are kept", async () => {
  const Item = sequenced({}, { total: int() });
  const db = await open([Item]);
  await db.manager.save(Item, { total: 1 });
  const insert = (total) => db.createQueryBuilder().insert().into(Item).values({ total });
  const { raw } = await insert(5).returning('number, total * 2 AS twice').execute();
  await insert(() => '(SELECT n FROM seven)')
    .addCommonTableExpression('SELECT 7 AS n', 'seven')
    .execute();
  await insert(() => '4 + 4').execute();
  expect(raw).toEqual([{ number: 2, twice: 10 }]);
  expect([await stored(db, Item), await stored(db, Item, 'total')]).toEqual([
    [1, 2, 3, 4],
    [1, 5, 7, 8],
  ]);
});
