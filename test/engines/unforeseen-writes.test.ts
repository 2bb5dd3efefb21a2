import {
  BeforeInsert,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  begin,
  connectionsInUse,
  insertRaw,
  isMariadb,
  isMysql,
  isPostgres,
  isSqlite,
  nextTick,
  open,
  saveEach,
  stored,
  testIf,
  underPolicies,
  withSessionVariables,
} from '../support/database';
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
  numbersOf,
  range,
  sequenced,
  text,
  unique,
} from '../support/models';

describe('a call that another hook rejects', () => {
  @Entity()
  class Item {
    @PrimaryGeneratedColumn() id: number;
    @Column({ unique: true }) ref: string;
    @AttrSequence() @Column() number: number;
    @BeforeInsert() async validate() {
      if (this.ref === 'bad') throw new Error('invalid');
    }
  }
  const item = (ref) => Object.assign(new Item(), { ref });

  testIf(!isSqlite).each(['insert', 'upsert'])('gives its connection back (%s)', async (method) => {
    const db = await open([Item], { poolSize: 2 });
    const rows = range(1, 5).map(() => item('bad'));
    for (const row of rows)
      await expect(db.manager[method](Item, row, ['ref'])).rejects.toThrow('invalid');
    expect([connectionsInUse(db), ...numbersOf(rows)]).toEqual([0, ...rows.map(() => undefined)]);
    await db.manager.save(item('good'));
  });

  test('gives its number back when the same object is saved again', async () => {
    const db = await open([Item]);
    await db.transaction(async (manager) => {
      await manager.save(item('a'));
      const row = item('bad');
      await expect(manager.save(row)).rejects.toThrow('invalid');
      await manager.save(Object.assign(row, { ref: 'b' }));
    });
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  test('leaves no gap if it had a nested transaction', async () => {
    const db = await open([Item]);
    await db.transaction(async (manager) => {
      for (const ref of ['a', 'bad', 'b'])
        await manager.transaction((inner) => inner.save(item(ref))).catch(() => undefined);
    });
    expect(await stored(db, Item)).toEqual([1, 2]);
  });
});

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

describe('an upsert', () => {
  const orIgnore = (manager, entity, rows) =>
    manager
      .createQueryBuilder()
      .insert()
      .into(entity)
      .values(rows)
      .orIgnore()
      .updateEntity(false)
      .execute();
  const WAYS = [
    ['upsert()', (manager, entity, rows) => manager.upsert(entity, rows, ['ref'])],
    ['upsert() on the number', (manager, entity, rows) => manager.upsert(entity, rows, ['number'])],
    ['orIgnore()', orIgnore],
  ];
  const byRef = async (db, entity) =>
    Object.fromEntries((await db.manager.find(entity)).map(({ ref, number }) => [ref, number]));

  // On MariaDB an upsert names no conflict target, so one on the number is always refused.
  test.each(WAYS.filter(([name]) => !isMariadb || !name.includes('number')))(
    'never hits the row that raw SQL gave its number: %s',
    async (_, write) => {
      const Invoice = model('Invoice', {
        ref: text(unique),
        number: [UniqueNumber(INV), text(unique)],
      });
      const db = await open([Invoice], in2026);
      await db.manager.save(Invoice, { ref: 'a' });
      await insertRaw(db, Invoice, [{ ref: 'b', number: 'INV-2026-0002' }]);
      const row = { ref: 'c' };
      await expectFailure(write(db.manager, Invoice, row), 'UNSUPPORTED_WRITE', 'INV-2026-0002');
      expect(row.number).toBeUndefined();
      await write(db.manager, Invoice, row);
      expect(await byRef(db, Invoice)).toEqual({
        a: 'INV-2026-0001',
        b: 'INV-2026-0002',
        c: 'INV-2026-0003',
      });
    },
  );

  testIf(isMariadb)('sees such a row past its snapshot', async () => {
    const Item = model('Item', { ref: text(unique), number: [AttrSequence(), int(unique)] });
    const db = await open([Item]);
    await db.manager.save(Item, { ref: 'a' });
    const { manager } = await begin(db);
    await manager.count(Item);
    await insertRaw(db, Item, [{ ref: 'b', number: 2 }]);
    await expectFailure(
      manager.upsert(Item, { ref: 'c' }, ['ref']),
      'UNSUPPORTED_WRITE',
      'overwrite',
    );
  });

  describe.each(MODES)("with assign: '%s'", (assign) => {
    test.each([WAYS[0], WAYS[2]])('leaves no gap in a transaction: %s', async (_, write) => {
      const Item = model('Item', {
        ref: text(unique),
        number: [AttrSequence({ assign }), int(unique)],
      });
      const db = await open([Item]);
      const rowsOf = (refs) => [...refs].map((ref) => ({ ref }));
      for (const refs of ['a', 'a', 'a', 'b'])
        await db.transaction((manager) => write(manager, Item, rowsOf(refs)));
      const mixed = rowsOf('acbde');
      await db.transaction((manager) => write(manager, Item, mixed));
      await db.transaction((manager) =>
        Promise.all(['a', 'f', 'b', 'g'].map((ref) => write(manager, Item, { ref }))),
      );
      expect(numbersOf(mixed)).toEqual([undefined, 3, undefined, 4, 5]);
      expect(await byRef(db, Item)).toEqual({ a: 1, b: 2, c: 3, d: 4, e: 5, f: 6, g: 7 });
    });
  });

  test('that would overwrite a number is refused beside a parallel save, which goes through', async () => {
    const Item = sequenced({}, { ref: text(unique) });
    const db = await open([Item]);
    await db.manager.save(Item, { ref: 'a' });
    const [upserted, saved] = [{ ref: 'a', number: null }, { ref: 'b' }];
    let planned = 0;
    const bothPlanned = async () => {
      for (planned++; planned < 2;) await nextTick();
    };
    db.subscribers.push({ beforeInsert: bothPlanned });
    await db.transaction(async (manager) => {
      const refused = expectFailure(
        manager.upsert(Item, upserted, ['ref']),
        'UNSUPPORTED_WRITE',
        'replace',
      );
      await Promise.all([refused, manager.save(Item, saved)]);
    });
    expect(await byRef(db, Item)).toEqual({ a: 1, b: saved.number });
  });

  testIf(isPostgres)('is not mistaken for an INSERT whose CTE inserts elsewhere', async () => {
    const [Item, Log] = [sequenced({}, { note: text() }), model('Log', { note: text(unique) })];
    const db = await open([Item, Log]);
    const log = db.createQueryBuilder().insert().into(Log).values({ note: 'x' }).orIgnore();
    await db
      .createQueryBuilder()
      .addCommonTableExpression(log, 'logged')
      .insert()
      .into(Item)
      .values({ note: 'y' })
      .comment('ON CONFLICT ')
      .execute();
    expect([await stored(db, Item), await db.manager.count(Log)]).toEqual([[1], 1]);
  });
});

describe('a scope that the database decides', () => {
  testIf(!isSqlite).each([false, true])(
    'by a default in SQL only (nullable: %s)',
    async (isNullable) => {
      const Item = sequenced(
        { scope: 'tenant' },
        { tenant: int({ nullable: isNullable }), note: text() },
      );
      const db = await open([Item]);
      const numbers = [];
      for (const tenant of [1, 2, 1]) {
        await db.query(`ALTER TABLE item ALTER COLUMN tenant SET DEFAULT ${tenant}`);
        numbers.push(...(await saveEach(db, Item, [{ note: 'x' }])));
      }
      expect(numbers).toEqual([1, 1, 2]);
    },
  );

  testIf(isMariadb)('by a trigger', async () => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: int(nullable), wanted: int() });
    const db = await open([Item]);
    await db.query(
      'CREATE TRIGGER fill BEFORE INSERT ON item FOR EACH ROW SET NEW.tenant = NEW.wanted',
    );
    expect(
      await saveEach(
        db,
        Item,
        [1, 2, 1].map((wanted) => ({ wanted })),
      ),
    ).toEqual([1, 1, 2]);
  });

  testIf(isMariadb).each([
    [text({ length: 3 }), 'abcd'],
    [Column('tinyint'), 300],
    [Column('enum', { enum: ['a', 'b'] }), 'c'],
  ])('is refused where a lax server would cut it to fit (%#)', async (column, tenant) => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: column });
    const db = await open([Item]);
    withSessionVariables(db, "sql_mode = ''");
    for (const attempt of [1, 2])
      await expectFailure(
        db.manager.save(Item, { tenant, attempt }),
        'INVALID_SCOPE',
        String(tenant),
      );
  });
});

testIf(isMariadb)('check() reports tables that cannot roll back', async () => {
  const Item = model('Item', { number: [AttrSequence(), int(unique)] });
  const db = await open([Item]);
  for (const table of ['item', 'numbering_counter'])
    await db.query(`ALTER TABLE ${table} ENGINE = MyISAM`);
  expect(await numbering(db).check()).toEqual([
    { code: 'NOT_TRANSACTIONAL', message: expect.stringContaining('numbering_counter') },
    { code: 'NOT_TRANSACTIONAL', message: expect.stringContaining('Item.number') },
  ]);
});

testIf(!isSqlite)('a draft in an updatable view is numbered', async () => {
  const Item = sequenced({ skip: (item) => !item.issuer }, { issuer: text(nullable) });
  const db = await open([Item]);
  await db.query('ALTER TABLE item RENAME TO item_rows');
  await db.query('CREATE VIEW item AS SELECT * FROM item_rows');
  await db.query('INSERT INTO item_rows (issuer) VALUES (NULL)');
  expect(await saveEach(db, Item, [{ id: 1, issuer: 'x' }])).toEqual([1]);
});

describe('a save that failed on a taken number is followed by one that', () => {
  async function ahead(assign = 'save') {
    const Item = model('Item', {
      tenant: int({ default: 1 }),
      number: [AttrSequence({ assign }), int()],
    });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await insertRaw(db, Item, [{ number: 2 }, { number: 3 }]);
    return { db, Item };
  }

  testIf(isPostgres).each(MODES)(
    'succeeds, though the constraint is deferred (%s)',
    async (assign) => {
      const { db, Item } = await ahead(assign);
      await db.query('ALTER TABLE item ADD UNIQUE (number) DEFERRABLE INITIALLY DEFERRED');
      await expect(db.manager.save(Item, {})).rejects.toThrow('duplicate');
      expect(await saveEach(db, Item, [{}])).toEqual([4]);
    },
  );

  test("succeeds, though a trigger of the application's own refused it", async () => {
    const { db, Item } = await ahead();
    await db.query(
      isPostgres
        ? `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
           CREATE TRIGGER refuse BEFORE INSERT ON item FOR EACH ROW WHEN (NEW.number < 4) EXECUTE FUNCTION refuse()`
        : isMariadb
          ? `CREATE TRIGGER refuse BEFORE INSERT ON item FOR EACH ROW IF NEW.number < 4 THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'no'; END IF`
          : `CREATE TRIGGER refuse BEFORE INSERT ON item WHEN NEW.number < 4 BEGIN SELECT RAISE(ABORT, 'no'); END`,
    );
    await expect(db.manager.save(Item, {})).rejects.toThrow('no');
    expect(await saveEach(db, Item, [{}])).toEqual([4]);
  });

  testIf(isPostgres)(
    "succeeds, though row-level security hides the error's detail, or explains if it hides the row",
    async () => {
      const { db, Item } = await ahead();
      await db.query('ALTER TABLE item ADD UNIQUE (number)');
      const asTenant = await underPolicies(
        db,
        'item',
        `USING (tenant = current_setting('app.tenant')::int)`,
      );
      const save = (tenant) => asTenant((manager) => manager.save(Item, { tenant }), tenant);
      await expect(save(2)).rejects.toThrow('duplicate');
      await db.query('UPDATE numbering_counter SET value = 1');
      await expectFailure(save(2), 'HIDDEN_ROWS', 'sync()');
      expect((await save(1)).number).toBe(4);
      await db.query('UPDATE numbering_counter SET value = 1');
      await expect(save(1)).rejects.toThrow('duplicate');
      await db.query('UPDATE numbering_counter SET value = 1');
      expect((await save(1)).number).toBe(5);
    },
  );

  test.each(MODES)('explains that two scopes print one prefix (%s)', async (assign) => {
    const Invoice = model('Invoice', {
      shop: int(),
      prefix: text(),
      number: [UniqueNumber({ assign, scope: 'shop', format: '{prefix}-%i' }), text(unique)],
    });
    const db = await open([Invoice]);
    const save = (shop) => db.manager.save(Invoice, { shop, prefix: 'A' });
    await save(1);
    await expect(save(2)).rejects.toThrow(/duplicate|unique/i);
    for (let again = 0; again < 2; again++)
      await expectFailure(save(2), 'REPEATING_FORMAT', "'A-0'", 'another scope');
    expect((await db.manager.save(Invoice, { shop: 2, prefix: 'B' })).number).toBe('B-0');
  });
});

testIf(isMariadb && !isMysql)('snapshot isolation fails none of four plain savers', async () => {
  const Invoice = formatted(
    { startValue: 1 },
    { code: [UniqueNumber({ type: 'random' }), text()] },
  );
  const db = await open([Invoice]);
  withSessionVariables(db, 'innodb_snapshot_isolation = ON');
  await Promise.all(range(1, 4).map(() => saveEach(db, Invoice, blanks(10))));
  expect(new Set(await stored(db, Invoice))).toEqual(new Set(range(1, 40).map(String)));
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
