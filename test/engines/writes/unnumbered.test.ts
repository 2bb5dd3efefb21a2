import { Entity, ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, Unnumbered, numbering } from 'typeorm-numbering';
import { open, stored } from '../../support/database';
import { MODES, blanks, expectFailure, int, model, nullable, text } from '../../support/models';

test.each(MODES)('a history table holds what it is given (%s)', async (assign) => {
  const Order = model('Order', {
    title: text(),
    lines: OneToMany('Line', 'order', { cascade: true }),
  });
  const Line = model('Line', {
    order: ManyToOne('Order', 'lines'),
    number: [AttrSequence({ assign, scope: 'order' }), int(nullable)],
  });
  @Entity()
  @Unnumbered()
  class History extends Line {}
  @Entity()
  class Archive extends History {}
  const db = await open([Order, Line, History, Archive]);
  db.subscribers.push({
    listenTo: () => Order,
    afterInsert: ({ manager }) => manager.insert(History, [{}, { number: 7 }, { number: 7 }]),
  });
  await db.manager.save(Order, { title: 'x', lines: blanks(2) });
  await db.manager.save(Archive, {});
  expect([await stored(db, Line), await stored(db, History), await stored(db, Archive)]).toEqual([
    [1, 2],
    [null, 7, 7],
    [null],
  ]);
  expect(String((await numbering(db).check()).map(({ message }) => message))).not.toMatch(
    /History|Archive/,
  );
  expect(await numbering(db).series(Line, 'number').audit()).toMatchObject({ ok: true });
  await expectFailure(numbering(db).series(History, 'number').audit(), 'UNKNOWN_SERIES');
});
