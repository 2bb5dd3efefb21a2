import { ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { isMariadb, isMysql, isPostgres, server } from '../../support/database';
import { KEY, handMade, repeatsIn, valuesOf } from '../../support/hand-made';
import { MODES, int, model, nullable, range, sorted, text } from '../../support/models';

// Tables as hand-written migrations make them, and entities that declare them loosely.

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const OTHER_UUID = UUID.replace('a0', 'b1');

/** A column type, how the entity declares it, spellings of one value, and another value. */
const SCOPES = [
  ['varchar(20)', text, ['north'], 'south'],
  ['smallint', text, ['7', '007'], '8'],
  ['bigint', int, [7, '7'], 8],
  ['decimal(6,2)', text, ['1.5', '1.50'], '2'],
  ['varchar(20)', int, [7, '7'], 8],
  ['date', text, ['2026-03-05'], '2026-03-06'],
  ...(isPostgres
    ? [
        ['uuid', text, [UUID, UUID.toUpperCase(), UUID.replaceAll('-', '')], OTHER_UUID],
        ['char(4)', text, ['AB', 'AB  '], 'CD'],
        ['citext', text, ['north', 'NORTH'], 'south'],
        ['boolean', text, ['true', '1'], 'false'],
        [
          'timestamptz',
          text,
          ['2026-03-05T10:00:00Z', '2026-03-05T11:00:00+01:00'],
          '2026-03-06T00:00:00Z',
        ],
        ['side', text, ['north'], 'south'],
        ['label', text, ['north'], 'south'],
      ]
    : isMariadb
      ? [
          ['char(4)', text, ['AB', 'AB  ', 'ab'], 'CD'],
          ['varchar(20) COLLATE utf8mb4_bin', text, ['north'], 'North'],
          ['varchar(20) CHARACTER SET latin1', text, ['north', 'NORTH '], 'south'],
          ["enum('north','south')", text, ['north', 'NORTH'], 'south'],
          ['int(6) ZEROFILL', int, [7, '000007'], 8],
          ['year', int, [2026, '2026'], 2027],
          ['tinyint(1)', int, [1, true], 0],
          ...(isMysql ? [] : [['uuid', text, [UUID, UUID.toUpperCase()], OTHER_UUID]]),
        ]
      : [
          ['text COLLATE NOCASE', text, ['north', 'NORTH'], 'south'],
          ['text COLLATE RTRIM', text, ['north', 'north  '], 'south'],
          ['', text, ['north'], 'North'],
        ]),
].filter(([type]) => server !== 'pglite' || type !== 'citext');

const NUMBERS = [
  ['smallint', int],
  ['bigint', int],
  ['decimal(10,0)', int],
  ['varchar(10)', int],
  ['integer', text],
  ...(isPostgres ? [['counting', int]] : []),
  ...(isMariadb
    ? ['int(6) ZEROFILL', 'tinyint unsigned', 'mediumint'].map((type) => [type, int])
    : []),
];

const TYPES = isPostgres
  ? [
      "CREATE TYPE side AS ENUM ('north', 'south')",
      'CREATE DOMAIN label AS varchar(20)',
      'CREATE DOMAIN counting AS smallint',
      ...(server === 'pglite' ? [] : ['CREATE EXTENSION citext']),
    ]
  : [];
const TOUCHED = `touched timestamp NULL ${isMariadb ? 'ON UPDATE CURRENT_TIMESTAMP' : ''}`;

async function shop(assign, [scopeType, scope], [numberType, number], isNullable) {
  const Bill = model('Bill', { note: text(), items: OneToMany('Item', 'bill', { cascade: true }) });
  const Item = model('Item', {
    bill: ManyToOne('Bill', 'items'),
    shop: scope(),
    note: text(),
    number: [AttrSequence({ assign, scope: 'shop' }), number(isNullable ? nullable : {})],
  });
  const quoted = isPostgres ? '"billId"' : 'billId';
  const db = await handMade(
    [Bill, Item],
    [
      ...TYPES,
      `CREATE TABLE bill (${KEY}, note varchar(20))`,
      `CREATE TABLE item (${KEY}, ${quoted} integer, shop ${scopeType}, note varchar(20),
         number ${numberType} ${isNullable ? '' : 'NOT NULL'}, ${TOUCHED})`,
    ],
  );
  return { db, Bill, Item };
}

/** Adopts, backfills, saves, upserts and cascades. */
async function expectOneRun(assign, scope, number, isNullable) {
  const [, , spellings, other] = scope;
  const { db, Bill, Item } = await shop(assign, scope, number, isNullable);
  const old = [...range(1, 10), ...(isNullable ? ['NULL'] : [])];
  await db.query(
    `INSERT INTO item (shop, note, number, touched) VALUES ${old.map(
      (value) => `('${spellings[0]}', 'old', ${value}, '2020-01-02 03:04:05')`,
    )}`,
  );
  const rest = "SELECT id, shop, note, touched FROM item WHERE note = 'old' ORDER BY id";
  const before = await db.query(rest);
  const series = numbering(db).series(Item, 'number');
  await series.backfill();
  for (const shop of spellings) {
    await db.manager.save(Item, { shop, note: 'new' });
    await db.transaction((manager) => manager.upsert(Item, { shop, note: 'new' }, ['id']));
  }
  const items = [...spellings, other].map((shop) => ({ shop, note: 'cascaded' }));
  await db.manager.save(Bill, { note: 'x', items });

  expect(await repeatsIn(db, 'item', 'shop, number')).toEqual([]);
  const numbers = (await valuesOf(db, 'SELECT number FROM item')).map(Number);
  expect(sorted(numbers)).toEqual([1, ...range(1, old.length + 3 * spellings.length)]);
  expect(await db.query(rest)).toEqual(before);
  expect(await series.audit()).toMatchObject({ ok: true });
}

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each(SCOPES)('a scope of type "%s" has one run for each stored value', (...scope) =>
    expectOneRun(assign, scope, NUMBERS[1], true),
  );

  test.each(NUMBERS)('a number of type %s continues after its rows', (...number) =>
    expectOneRun(assign, SCOPES[0], number, assign === 'save'),
  );
});
