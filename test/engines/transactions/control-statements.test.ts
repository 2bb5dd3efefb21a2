import {
  afterThisTest,
  another,
  driver,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  rewriteStatements,
  rolledBack,
  saveEach,
  stored,
  testIf,
} from '../../support/database';
import { blanks, numbersOf, range, sequenced, text } from '../../support/models';
import { Other } from './other-entity';

// Statements that TypeORM does not know of begin, commit or roll back a transaction.

function runnerOf(db) {
  const runner = db.createQueryRunner();
  afterThisTest(() => runner.release());
  return runner;
}

describe('a statement that commits under TypeORM', () => {
  testIf(isMariadb).each([
    ['clear()', (manager) => manager.clear(Other)],
    [
      'a COMMIT that no hook sees',
      async ({ queryRunner }) => (await queryRunner.connect()).promise().query('COMMIT'),
    ],
  ])('%s makes no number repeat', async (_, commit) => {
    const Item = sequenced();
    const db = await open([Item, Other]);
    const other = await another(db);
    await db.manager.save(Item, {});
    const afterCommit = db.transaction(async (manager) => {
      await commit(manager);
      await saveEach({ manager }, Item, blanks(40));
    });
    await Promise.all([afterCommit, ...range(1, 3).map(() => saveEach(other, Item, blanks(40)))]);
    expect(new Set(await stored(db, Item))).toEqual(new Set(range(1, 161)));
  });

  testIf(isMariadb).each(['save', 'commit'])(
    'keeps what came before it through a rollback (%s)',
    async (assign) => {
      const Item = sequenced({ assign }, { note: text() });
      const db = await open([Item, Other]);
      const row = { note: 'x' };
      await rolledBack(db, async (manager) => {
        await manager.save(Item, row);
        await manager.clear(Other);
      });
      expect(row).toMatchObject({ id: 1, number: 1 });
      await db.manager.save(Item, row);
      expect(await stored(db, Item)).toEqual([1]);
    },
  );

  testIf(isMariadb)(
    'a procedure that rolls back costs the cached block and the number',
    async () => {
      const Item = sequenced({ cache: 5 });
      const db = await open([Item]);
      await db.query('CREATE PROCEDURE undo_all() BEGIN SELECT 1; ROLLBACK; END');
      const row = {};
      await db.transaction(async (manager) => {
        await manager.save(Item, row);
        await manager.query('CALL undo_all()');
      });
      expect([row.number, ...(await saveEach(db, Item, blanks(6)))]).toEqual([
        undefined,
        ...range(1, 6),
      ]);
    },
  );
});

describe('control statements are read', () => {
  const COMMENTS = [
    '/* trace */ ',
    "-- it's; a trace\n",
    ...(isPostgres ? ['/* a /* b */ COMMIT; */'] : []),
    ...(isMariadb ? ['# trace\n'] : []),
  ];

  test.each(COMMENTS)('past the comment %j', async (comment) => {
    const Item = sequenced();
    const db = await open([Item]);
    rewriteStatements(db, (sql) =>
      driver === 'sqlite' && sql.startsWith('INSERT') ? sql : `${comment}${sql} /* end */`,
    );
    const [kept, undone] = blanks(2);
    await db.transaction(async (manager) => {
      await manager.save(Item, kept);
      await rolledBack(manager, (inner) => inner.save(Item, undone));
    });
    expect([...numbersOf([kept, undone]), ...(await saveEach(db, Item, [undone]))]).toEqual([
      1,
      undefined,
      2,
    ]);
  });

  test('not from a string that holds one', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const row = {};
    await rolledBack(db, async (manager) => {
      await manager.save(Item, row);
      await manager.query(`SELECT '; COMMIT; ' AS ${isMariadb ? '`; COMMIT`' : '"; COMMIT"'}`);
    });
    expect(row.number).toBeUndefined();
  });

  const OPENINGS = isPostgres
    ? [[`BEGIN; SET LOCAL app.tenant = '1'`], ['BEGIN', 'COMMIT AND CHAIN']]
    : isMariadb
      ? [['SET autocommit = 0'], ['/*!50000 BEGIN */']]
      : [['SAVEPOINT mine']];

  test.each(OPENINGS.map((one) => [one]))(
    'so that no block outlives the rollback of %j',
    async (opening) => {
      const Item = sequenced({ cache: 5 });
      const db = await open([Item]);
      const runner = runnerOf(db);
      for (const sql of opening) await runner.query(sql);
      await runner.manager.insert(Item, {});
      await runner.query('ROLLBACK');
      if (isMariadb) await runner.query('SET autocommit = 1');
      expect(await saveEach(db, Item, blanks(7))).toEqual(range(1, 7));
    },
  );

  testIf(!isSqlite)('or else the database is asked, before a block is shared', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item]);
    const runner = runnerOf(db);
    const connection = await runner.connect();
    const unseen = (sql) => (isPostgres ? connection : connection.promise()).query(sql);
    await unseen('BEGIN');
    await runner.manager.insert(Item, {});
    await unseen('ROLLBACK');
    expect(await saveEach(db, Item, blanks(7))).toEqual(range(1, 7));
  });

  test('so that a raw COMMIT numbers the rows that wait for it', async () => {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    const runner = runnerOf(db);
    await runner.query('BEGIN');
    await runner.manager.insert(Item, {});
    await runner.query('/* done */ commit');
    expect(await stored(db, Item)).toEqual([1]);
  });
});
