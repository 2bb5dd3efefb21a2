import {
  AttrSequence,
  NumberingSubscriber,
  UniqueNumber,
  numbering,
  numberingEntities,
  numberingMigrations,
  withNumbering,
} from 'typeorm-numbering';
import { connect, emptyDatabase, insertRaw, open, saveEach, stored } from '../../support/database';
import { blanks, expectFailure, int, model, sequenced, text } from '../../support/models';
import { ShoutingNames } from './shouting-names';

describe('setting up', () => {
  test('the parts work when listed by hand, and a second subscriber does not number twice', async () => {
    const Item = sequenced();
    const db = await connect({
      ...(await emptyDatabase()),
      entities: [Item, ...numberingEntities],
      migrations: numberingMigrations,
      subscribers: [NumberingSubscriber],
      synchronize: true,
    });
    db.subscribers.push(new NumberingSubscriber(), db.subscribers[0]);
    expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
  });

  test('missing parts are named', async () => {
    const Item = sequenced();
    const options = { ...(await emptyDatabase()), entities: [Item], synchronize: true };
    await expectFailure(
      (await connect({ ...options, subscribers: [NumberingSubscriber] })).manager.save(Item, {}),
      'NOT_SET_UP',
      'withNumbering',
    );
    const findings = await numbering(
      await connect({ ...options, entities: numberingEntities }),
    ).check();
    expect(findings).toEqual([
      { code: 'NOT_SET_UP', message: expect.stringContaining('NumberingSubscriber') },
    ]);
  });

  test('settings belong to one DataSource, and outlast its subscribers', async () => {
    const Item = sequenced({ scope: 'tenant', cache: 5 }, { tenant: int() });
    const db = await open([Item], { onDisk: true, settings: { startAt: 100 } });
    const other = await connect(withNumbering(db.options, { startAt: 500 }));
    expect([
      ...(await saveEach(db, Item, [{ tenant: 1 }])),
      ...(await saveEach(other, Item, [{ tenant: 2 }])),
    ]).toEqual([100, 500]);

    await db.destroy();
    await db.setOptions({ subscribers: [] }).initialize();
    await insertRaw(db, Item, blanks(2, { tenant: 3 }));
    await db.transaction((manager) => numbering(manager).series(Item, 'number').backfill());
    expect(await stored(db, Item)).toEqual([100, 500, 100, 101]);
  });

  test('destroy() and initialize() forget cached blocks', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item], { dropSchema: true });
    await db.manager.save(Item, blanks(2));
    await db.destroy();
    await expectFailure(numbering(db).check(), 'NOT_SET_UP', 'initialize()');
    await db.initialize();
    expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
  });

  test('odd column and generator names are quoted', async () => {
    const Item = model('Item', {
      group: int({ name: 'select' }),
      number: [
        AttrSequence({ scope: 'group', generator: "it's \\ ü" }),
        int({ name: 'order by', nullable: true }),
      ],
    });
    const db = await open([Item], { namingStrategy: new ShoutingNames() });
    await insertRaw(db, Item, [{ group: 1, number: 1 }, { group: 1 }]);
    const series = numbering(db).series(Item, 'number');
    await series.backfill();
    expect([...(await saveEach(db, Item, [{ group: 1 }])), (await series.audit()).ok]).toEqual([
      3,
      true,
    ]);
  });

  test.each([
    ['is no column', { number: AttrSequence() }, 'Add @Column()'],
    [
      'is scoped by nothing known',
      { number: [AttrSequence({ scope: 'tenat' }), int()] },
      "'tenat'",
    ],
    ['is scoped by itself', { number: [AttrSequence({ scope: 'number' }), int()] }, "'number'"],
    ['is never inserted', { number: [AttrSequence(), int({ insert: false })] }, 'insert: false'],
    [
      'prints text into integers',
      { number: [UniqueNumber({ format: 'A%i' }), int()] },
      'text column',
    ],
    ['is declared twice', { number: [AttrSequence(), UniqueNumber(), int()] }, 'twice'],
    [
      'has two resets',
      { number: [UniqueNumber({ scope: 'daily', reset: 'yearly' }), text()] },
      'contradicts',
    ],
  ])('a property that %s fails its first write', async (_, properties, fix) => {
    const Item = model('Item', properties);
    await expectFailure(
      (await open([Item])).manager.save(Item, {}),
      'INVALID_DECLARATION',
      'Item.number',
      fix,
    );
  });
});

test('entities that are replaced after withNumbering() are named as the cause', async () => {
  const Item = sequenced();
  const options = withNumbering({ ...(await emptyDatabase()), synchronize: true });
  const db = await connect({ ...options, entities: [Item] });
  await expectFailure(db.manager.save(Item, {}), 'NOT_SET_UP', 'replaced');
  expect(numberingEntities.map(({ name }) => name)).toEqual(['NumberingCounter', 'NumberingClaim']);
});
