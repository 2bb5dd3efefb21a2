import { ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  insertRaw,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  stored,
  testIf,
  underPolicies,
} from '../../support/database';
import {
  MODES,
  blanks,
  expectFailure,
  int,
  model,
  nullable,
  numbersOf,
  sequenced,
  text,
} from '../../support/models';

// Triggers, policies and views stand between a statement and its table.

describe.each(MODES)("a number that is written after the INSERT (assign: '%s')", (assign) => {
  // A callback sees the parent as it is stored, so a cascaded row is numbered after its INSERT.
  const startAt = () => 1;

  async function shop(number = int()) {
    const Order = model('Order', {
      title: text(),
      lines: OneToMany('Line', 'order', { cascade: true }),
    });
    const Line = model('Line', {
      order: ManyToOne('Order', 'lines'),
      status: text({ default: 'issued' }),
      number: [
        AttrSequence({ assign, scope: 'order', skip: (line) => line.status === 'draft', startAt }),
        number,
      ],
    });
    return { db: await open([Order, Line]), Order, Line };
  }
  const keepOldNumbers = (db) =>
    db.query(
      isPostgres
        ? `CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.number = OLD.number; RETURN NEW; END $$;
           CREATE TRIGGER keep BEFORE UPDATE ON line FOR EACH ROW EXECUTE FUNCTION keep()`
        : isMariadb
          ? 'CREATE TRIGGER keep BEFORE UPDATE ON line FOR EACH ROW SET NEW.number = OLD.number'
          : 'CREATE TRIGGER keep AFTER UPDATE ON line BEGIN UPDATE line SET number = OLD.number WHERE id = NEW.id; END',
    );

  test('is refused if a trigger keeps the placeholder', async () => {
    const { db, Order, Line } = await shop();
    await keepOldNumbers(db);
    const lines = blanks(2);
    await expectFailure(
      db.manager.save(Order, { title: 'x', lines }),
      'UNSUPPORTED_WRITE',
      'did not keep',
    );
    expect([...numbersOf(lines), ...(await stored(db, Line))]).toEqual([undefined, undefined]);
  });

  test("is refused if a trigger keeps a draft's NULL, or a backfilled row's", async () => {
    const { db, Line } = await shop(int(nullable));
    await keepOldNumbers(db);
    await insertRaw(db, Line, [{ status: 'draft' }, { status: 'issued' }]);
    await expectFailure(
      db.manager.save(Line, { id: 1, status: 'issued' }),
      'UNSUPPORTED_WRITE',
      'did not keep',
    );
    await expectFailure(
      numbering(db).series(Line, 'number').backfill(),
      'UNSUPPORTED_WRITE',
      'did not keep',
    );
  });

  testIf(isPostgres)('is refused if no policy allows the UPDATE', async () => {
    const { db, Order, Line } = await shop();
    const asRole = await underPolicies(
      db,
      'line',
      'FOR SELECT USING (true)',
      'FOR INSERT WITH CHECK (true)',
    );
    await expectFailure(
      asRole((manager) => manager.save(Order, { title: 'x', lines: blanks(2) })),
      'UNSUPPORTED_WRITE',
      'did not keep',
    );
    expect(await stored(db, Line)).toEqual([]);
  });

  test('is printed by its children, whatever the query cache holds', async () => {
    const Book = model('Book', {
      title: text(),
      parts: OneToMany('Part', 'book', { cascade: true }),
    });
    const Part = model('Part', {
      book: ManyToOne('Book', 'parts'),
      pages: OneToMany('Page', 'part', { cascade: true }),
      number: [AttrSequence({ assign, scope: 'book' }), int()],
    });
    const Page = model('Page', {
      part: ManyToOne('Part', 'pages'),
      number: [UniqueNumber({ scope: 'part', format: '{part.number}.%i', startValue: 1 }), text()],
    });
    const db = await open([Book, Part, Page], { cache: { alwaysEnabled: true } });
    const { parts } = await db.manager.save(Book, {
      title: 'x',
      parts: [{ pages: blanks(2) }, { pages: blanks(1) }],
    });
    expect(parts.flatMap(({ pages }) => numbersOf(pages))).toEqual(['1.1', '1.2', '2.1']);
    expect(await stored(db, Page)).toEqual(['1.1', '1.2', '2.1']);
  });
});

testIf(!isSqlite)('a draft in an updatable view is numbered', async () => {
  const Item = sequenced({ skip: (item) => !item.issuer }, { issuer: text(nullable) });
  const db = await open([Item]);
  await db.query('ALTER TABLE item RENAME TO item_rows');
  await db.query('CREATE VIEW item AS SELECT * FROM item_rows');
  await db.query('INSERT INTO item_rows (issuer) VALUES (NULL)');
  expect(await saveEach(db, Item, [{ id: 1, issuer: 'x' }])).toEqual([1]);
});

testIf(!isMariadb).each([[[1]], [[1, 2]]])(
  'a counter move that a trigger swallows numbers nothing (scopes %j)',
  async (tenants) => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: int() });
    const db = await open([Item]);
    const save = () =>
      db.manager.save(
        Item,
        tenants.map((tenant) => ({ tenant })),
      );
    await save();
    await db.query(
      isPostgres
        ? `CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
           CREATE TRIGGER swallow BEFORE UPDATE ON numbering_counter FOR EACH ROW EXECUTE FUNCTION swallow()`
        : 'CREATE TRIGGER swallow BEFORE UPDATE ON numbering_counter BEGIN SELECT RAISE(IGNORE); END',
    );
    await expectFailure(save, 'UNSUPPORTED_WRITE', 'counter table');
    expect(await stored(db, Item)).toEqual(tenants.map(() => 1));
  },
);
