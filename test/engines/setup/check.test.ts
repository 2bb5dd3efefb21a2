import { Unique } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { isMariadb, open, saveEach, testIf } from '../../support/database';
import { int, model, sequenced, unique } from '../../support/models';

test('check lists bad declarations, missing tables and columns, and missing unique indexes', async () => {
  const Good = model(
    'Good',
    {
      number: [AttrSequence(), int(unique)],
      tenant: int(),
      own: [AttrSequence({ scope: 'tenant' }), int()],
    },
    Unique(['tenant', 'own']),
  );
  const sound = await open([Good]);
  expect(await numbering(sound).check()).toEqual([]);
  await sound.destroy();

  const Bad = model('Bad', { number: [AttrSequence({ scope: 'nope' }), int()] });
  const Gone = model('Gone', { number: [AttrSequence(), int()] });
  const db = await open([Good, Bad, Gone, sequenced({ scope: 'tenant' }, { tenant: int() })]);
  await db.query('DROP TABLE numbering_claim');
  await db.query('DROP TABLE gone');
  expect(await numbering(db).check()).toEqual([
    { code: 'INVALID_DECLARATION', message: expect.stringMatching(/^Bad.number.*'nope'/) },
    { code: 'MISSING_TABLE', message: expect.stringContaining('numbering_claim') },
    { code: 'MISSING_COLUMN', message: expect.stringContaining('Gone.number') },
    {
      code: 'MISSING_UNIQUE_INDEX',
      message: expect.stringMatching(/^Item.number.*\(tenant, number\)/),
    },
  ]);
  expect(await saveEach(db, Good, [{ tenant: 1 }])).toEqual([1]);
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
