import {
  ChildEntity,
  Column,
  Entity,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { open, saveEach, stored } from '../../support/database';
import { int, model, numbersOf, sequenced, text } from '../../support/models';

describe('shapes of entity', () => {
  test('embedded numbers and embedded scopes', async () => {
    class Place {
      @Column() city: string;
      @Column() street: string;
      @AttrSequence({ scope: 'city' }) @Column() inCity: number;
    }
    class Owner {
      @Column() kind: string;
      @Column() key: number;
    }
    const Item = sequenced(
      { scope: 'owner' },
      {
        place: Column(() => Place),
        owner: Column(() => Owner),
        inStreet: [AttrSequence({ scope: 'place.street' }), int()],
      },
    );
    const db = await open([Item]);
    await saveEach(
      db,
      Item,
      [
        ['a', 'x', 1],
        ['a', 'y', 2],
        ['b', 'y', 1],
      ].map(([city, street, key]) => ({ place: { city, street }, owner: { kind: 'user', key } })),
    );
    const found = await db.manager.find(Item, { order: { id: 'ASC' } });
    expect(found.map((row) => [row.number, row.place.inCity, row.inStreet])).toEqual([
      [1, 1, 1],
      [1, 2, 1],
      [2, 1, 2],
    ]);
  });

  test('transformers on the number and the scope', async () => {
    const boxed = {
      to: (box) => box?.value ?? box,
      from: (value) => (value === null ? null : { value }),
    };
    const Item = model('Item', {
      tenant: int({ transformer: boxed }),
      number: [AttrSequence({ scope: 'tenant' }), int({ transformer: boxed })],
    });
    const db = await open([Item]);
    const tenant = { value: 5 };
    const expected = [{ value: 1 }, { value: 10 }, { value: 11 }];
    expect(
      await saveEach(db, Item, [{ tenant }, { tenant, number: { value: 10 } }, { tenant }]),
    ).toEqual(expected);
    expect(await stored(db, Item)).toEqual(expected);
  });

  test('entities that inherit from an abstract class each count for themselves', async () => {
    abstract class Numbered {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column() number: number;
    }
    @Entity()
    class Bill extends Numbered {}
    @Entity()
    class Receipt extends Numbered {}
    @Entity()
    @AttrSequence({ startAt: 50 })
    class Quote extends Numbered {}
    const db = await open([Bill, Receipt, Quote]);
    expect(
      numbersOf(await db.manager.save([new Bill(), new Receipt(), new Bill(), new Quote()])),
    ).toEqual([1, 1, 2, 50]);
  });

  test('types in one table share a run, unless scoped by type or declared apart', async () => {
    @Entity()
    @TableInheritance({ column: { type: 'varchar', name: 'type' } })
    class Content {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column() number: number;
      @AttrSequence({ scope: 'type' }) @Column() ofType: number;
      @Column({ nullable: true }) own: number;
    }
    @ChildEntity()
    @AttrSequence({ column: 'own', generator: 'photos' })
    class Photo extends Content {}
    @ChildEntity()
    class Post extends Content {}
    const db = await open([Content, Photo, Post]);
    await db.manager.save(Object.assign(new Post(), { own: 900 }));
    await db.manager.save([new Photo(), new Post()]);
    const found = await db.manager.find(Content, { order: { number: 'ASC' } });
    expect(found.map((row) => [row.number, row.ofType, row.own])).toEqual([
      [1, 1, 900],
      [2, 1, 1],
      [3, 2, null],
    ]);
    expect((await numbering(db).series(Photo, 'own').audit()).ok).toBe(true);
  });

  test('the number may be part of the primary key', async () => {
    const Line = model('Line', {
      id: PrimaryColumn('int'),
      number: [AttrSequence({ scope: 'id' }), PrimaryColumn('int')],
      note: text(),
    });
    const db = await open([Line]);
    const lines = await db.manager.save(
      Line,
      [1, 1, 2].map((id) => ({ id, note: 'new' })),
    );
    await db.manager.save(Line, { ...lines[1], note: 'changed' });
    expect(await db.manager.find(Line, { order: { id: 'ASC', number: 'ASC' } })).toMatchObject([
      { number: 1 },
      { number: 2, note: 'changed' },
      { number: 1 },
    ]);
  });
});

test('types of one table are saved together, though only one is numbered', async () => {
  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'type' } })
  class Paper {
    @PrimaryGeneratedColumn() id: number;
    @Column({ default: '' }) title: string;
  }
  @ChildEntity()
  class Bill extends Paper {
    @AttrSequence() @Column({ nullable: true }) number: number;
  }
  @ChildEntity()
  class Memo extends Paper {}
  const db = await open([Paper, Bill, Memo]);
  const papers = [new Bill(), new Memo(), new Bill()].map((one) =>
    Object.assign(one, { title: 'x' }),
  );
  expect(numbersOf(await db.manager.save(papers))).toEqual([1, undefined, 2]);
  expect(await db.manager.count(Paper)).toBe(3);
});
