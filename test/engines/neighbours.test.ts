import { ClsPluginTransactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule, getDataSourceToken, getRepositoryToken } from '@nestjs/typeorm';
import { TypeormInstrumentation } from '@opentelemetry/instrumentation-typeorm';
import { InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { ClsModule } from 'nestjs-cls';
import { testTransaction } from 'pg-transactional-tests';
import { DataSource, ManyToOne } from 'typeorm';
import { SnakeNamingStrategy } from 'typeorm-naming-strategies';
import { AttrSequence, numbering, withNumbering } from 'typeorm-numbering';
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
  emptyDatabase,
  isPostgres,
  open,
  saveEach,
  stored,
  testIf,
  typeormPackage,
} from '../support/database';
import { blanks, int, model, numbersOf, sequenced } from '../support/models';

async function nestApplication(...imports) {
  @Module({ imports })
  class AppModule {}
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: false,
    abortOnError: false,
  });
  afterThisTest(() => app.close());
  return app;
}

const nestOptions = async () =>
  withNumbering(
    { ...(await emptyDatabase()), autoLoadEntities: true, synchronize: true, retryAttempts: 0 },
    { startAt: 10 },
  );

test.each(['forRoot', 'forRootAsync'])('NestJS: %s with autoLoadEntities', async (method) => {
  const Item = sequenced();
  const root =
    method === 'forRoot'
      ? TypeOrmModule.forRoot(await nestOptions())
      : TypeOrmModule.forRootAsync({ useFactory: nestOptions });
  // Nest remembers the entities of a DataSource's name for the whole process.
  Object.defineProperty(Item, 'name', { value: method });
  const app = await nestApplication(root, TypeOrmModule.forFeature([Item]));
  expect(numbersOf(await app.get(getRepositoryToken(Item)).save(blanks(2)))).toEqual([10, 11]);
});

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

// The package supports no later TypeORM.
testIf(typeormPackage === 'typeorm-0.3')('a snake-case naming strategy', async () => {
  const PurchaseOrder = model('PurchaseOrder', { totalCents: int() });
  const OrderLine = model('OrderLine', {
    purchaseOrder: ManyToOne(() => PurchaseOrder),
    lineNumber: [AttrSequence({ scope: 'purchaseOrder' }), int()],
  });
  const db = await open([PurchaseOrder, OrderLine], { namingStrategy: new SnakeNamingStrategy() });
  const purchaseOrder = await db.manager.save(PurchaseOrder, { totalCents: 1 });
  await db.query('INSERT INTO order_line (purchase_order_id, line_number) VALUES (1, 4)');
  expect(await saveEach(db, OrderLine, [{ purchaseOrder }], 'lineNumber')).toEqual([5]);
  expect(await db.query('SELECT series FROM numbering_counter')).toEqual([
    { series: 'order_line.line_number' },
  ]);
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

test("OpenTelemetry's instrumentation traces a numbered save", async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const instrumentation = new TypeormInstrumentation({ enabled: false });
  instrumentation.setTracerProvider(provider);
  // Jest has a module loader of its own, so the patches are applied by hand.
  for (const { name, patch, unpatch } of instrumentation.init().files) {
    const exported = jest.requireActual(name.replace(/\.js$/, ''));
    patch(exported);
    afterThisTest(() => unpatch(exported));
  }
  const Item = sequenced({ assign: 'commit' });
  const db = await open([Item]);
  await db.transaction((manager) => manager.save(Item, blanks(2)));
  await db.manager.insert(Item, {});
  expect(await stored(db, Item)).toEqual([1, 2, 3]);
  await provider.forceFlush();
  expect(exporter.getFinishedSpans().map(({ name }) => name)).toEqual(
    expect.arrayContaining([expect.stringMatching(/save/i), expect.stringMatching(/insert/i)]),
  );
});
