import { BaseEntity, Column, Entity, EntitySchema, PrimaryGeneratedColumn } from 'typeorm';
import { AttrSequence, defineAttrSequence, defineUniqueNumber } from 'typeorm-numbering';
import { open, stored } from '../../support/database';
import { blanks, expectFailure, numbersOf, range, sequenced, text } from '../../support/models';

describe('inserts', () => {
  test('every way to insert numbers the row, under NOT NULL and UNIQUE', async () => {
    @Entity()
    class Record extends BaseEntity {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column({ unique: true }) number: number;
    }
    const db = await open([Record]);
    const rows = [new Record(), new Record(), {}, {}, { number: null }, {}, {}, {}, {}];
    await rows[0].save();
    await db.manager.save(rows[1]);
    await db.getRepository(Record).save(rows[2], { reload: false });
    await db.manager.save(Record, rows[3], { transaction: false });
    await db.manager.insert(Record, [rows[4], rows[5]]);
    await db.createQueryBuilder().insert().into(Record).values([rows[6], rows[7]]).execute();
    await db.transaction((manager) => manager.insert(Record, rows[8]));
    expect(numbersOf(rows)).toEqual(range(1, 9));
    expect(await stored(db, Record)).toEqual(range(1, 9));
  });

  test('an EntitySchema is numbered through the define functions', async () => {
    const columns = {
      id: { type: Number, primary: true, generated: true },
      number: { type: Number },
      code: { type: String },
    };
    const Note = new EntitySchema({ name: 'Note', columns });
    const namesake = new EntitySchema({ name: 'Note', columns });
    defineAttrSequence(Note, 'number');
    defineUniqueNumber(Note, 'code', { format: 'N%i' });
    defineAttrSequence(namesake, 'number', { startAt: 500 });
    expect(await (await open([Note])).manager.save(Note, blanks(2))).toMatchObject([
      { number: 1, code: 'N0' },
      { number: 2, code: 'N1' },
    ]);
  });

  test('an INSERT that leaves the column out, or holds one object twice, is refused', async () => {
    const Item = sequenced({}, { title: text() });
    const db = await open([Item]);
    const row = { title: 'x' };
    await expectFailure(
      db.createQueryBuilder().insert().into(Item, ['title']).values(row).execute(),
      'UNSUPPORTED_WRITE',
      'into()',
    );
    await expectFailure(db.manager.insert(Item, [row, row]), 'UNSUPPORTED_WRITE', 'twice');
    expect(await stored(db, Item)).toEqual([]);
  });
});
