import { ClsPluginTransactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { TypeOrmModule, getDataSourceToken } from '@nestjs/typeorm';
import { ClsModule } from 'nestjs-cls';
import { testTransaction } from 'pg-transactional-tests';
import { DataSource } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import {
  StorageDriver,
  addTransactionalDataSource,
  initializeTransactionalContext,
  runInTransaction,
} from 'typeorm-transactional';
import { TransactionalTestContext } from 'typeorm-transactional-tests';
import {
  afterThisTest,
  another,
  isPostgres,
  open,
  saveEach,
  stored,
  testIf,
} from '../support/database';
import { blanks, numbersOf, sequenced } from '../support/models';
import { nestApplication, nestOptions } from '../support/nest';

// Other libraries open and end the transactions in which rows are numbered.

/** Saves a row and takes a number by hand in a transaction that throws, then saves the row again. */
async function expectThrowReturnsNumbers(inTransaction, repository, series) {
  const row = {};
  const failing = inTransaction(async () => {
    expect([(await repository().save(row)).number, await series().next()]).toEqual([10, 11]);
    throw new Error('declined');
  });
  await expect(failing).rejects.toThrow('declined');
  expect(row.number).toBeUndefined();
  expect((await inTransaction(() => repository().save(row))).number).toBe(10);
}

test('@nestjs-cls/transactional: a throw returns the number', async () => {
  const Item = sequenced();
  const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: getDataSourceToken() });
  const app = await nestApplication(
    TypeOrmModule.forRoot(await nestOptions()),
    TypeOrmModule.forFeature([Item]),
    ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] }),
  );
  expect(app.get(DataSource).hasMetadata(Item)).toBe(true);
  const host = app.get(TransactionHost);
  await expectThrowReturnsNumbers(
    (work) => host.withTransaction(work),
    () => host.tx.getRepository(Item),
    () => numbering(host.tx).series(Item, 'number'),
  );
});

test('typeorm-transactional: a throw returns the number', async () => {
  initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
  const Item = sequenced();
  const db = addTransactionalDataSource(await open([Item], { settings: { startAt: 10 } }));
  const [repository, series] = [db.getRepository(Item), numbering(db).series(Item, 'number')];
  await expectThrowReturnsNumbers(
    runInTransaction,
    () => repository,
    () => series,
  );
});

testIf(isPostgres)('pg-transactional-tests rolls its rows back under oneTripCommit', async () => {
  const Item = sequenced({ assign: 'commit' });
  const owner = await open([Item], { settings: { oneTripCommit: true } });
  await owner.destroy();
  await testTransaction.start();
  afterThisTest(() => testTransaction.unpatch());
  const db = await another(owner);
  for (const rows of [blanks(3), blanks(3)]) {
    await testTransaction.start();
    expect(await saveEach(db, Item, rows)).toEqual([1, 2, 3]);
    await testTransaction.rollback();
    expect(await stored(db, Item)).toEqual([]);
  }
});

describe('a suite that rolls each test back, with forTests', () => {
  const settings = { forTests: true };

  test('typeorm-transactional-tests', async () => {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item], { settings });
    for (const rows of [blanks(2), blanks(2)]) {
      const context = new TransactionalTestContext(db);
      await context.start();
      await saveEach(db, Item, rows).then(() => db.manager.insert(Item, {}));
      const numbers = [numbersOf(rows), await stored(db, Item)];
      await context.finish();
      expect(numbers).toEqual([
        [1, 2],
        [1, 2, 3],
      ]);
    }
  });

  testIf(isPostgres)('pg-transactional-tests', async () => {
    const Item = sequenced({ cache: 10 });
    const owner = await open([Item], { settings });
    await owner.destroy();
    await testTransaction.start();
    afterThisTest(() => testTransaction.unpatch());
    const db = await another(owner);
    for (const rows of [blanks(2), blanks(2)]) {
      await testTransaction.start();
      await db.manager.save(Item, rows[0]).then(() => db.manager.insert(Item, rows[1]));
      await testTransaction.rollback();
      expect(numbersOf(rows)).toEqual([1, 2]);
    }
  });
});
