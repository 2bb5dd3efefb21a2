import { ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { insertRaw, open, stored } from '../../support/database';
import { MODES, int, model, nullable, range, text, unique } from '../../support/models';

describe.each(MODES)("onNumbered with assign: '%s'", (assign) => {
  async function shop(onNumbered) {
    const Order = model('Order', {
      title: text(),
      lines: OneToMany('Line', 'order', { cascade: true }),
    });
    const Line = model('Line', {
      ref: text(unique),
      status: text({ default: 'issued' }),
      order: ManyToOne('Order', 'lines'),
      number: [
        AttrSequence({
          assign,
          scope: 'order',
          skip: (line) => line.status === 'draft',
          onNumbered,
        }),
        int(nullable),
      ],
    });
    const Outbox = model('Outbox', { note: text(), number: [AttrSequence({ assign }), int()] });
    return { db: await open([Order, Line, Outbox]), Order, Line, Outbox };
  }

  test('hears each new number once, with the row stored, on every path but backfill', async () => {
    const { db, Order, Line, Outbox } = await shop(async ({ ref, number }, manager) => {
      const row = await manager.findOneBy('Line', { ref });
      await manager.save('Outbox', { note: `${ref} ${number} ${row.number}` });
    });
    const series = numbering(db).series(Line, 'number');
    const [order, other] = await db.manager.save(Order, [
      { title: 'x', lines: [{ ref: 'cascaded' }] },
      { title: 'y' },
    ]);
    const [saved, draft] = await db.manager.save(Line, [
      { ref: 'saved', order },
      { ref: 'draft', order, status: 'draft' },
      { ref: 'supplied', order, number: 3 },
    ]);
    await db.manager.insert(Line, { ref: 'inserted', order });
    await db.transaction((manager) =>
      manager.upsert(
        Line,
        ['saved', 'upserted'].map((ref) => ({ ref, order })),
        ['ref'],
      ),
    );
    await db.manager.save(Line, { ...draft, status: 'issued' });
    await db.manager.save(Line, { ...saved, status: 'paid' });
    await db.manager.save(Line, { ...saved, order: other });
    await insertRaw(
      db,
      Line,
      ['assigned', 'backfilled'].map((ref) => ({ ref, order: other })),
    );
    await series.assign({ id: (await db.manager.findOneBy(Line, { ref: 'assigned' })).id });
    await series.backfill();
    expect(await stored(db, Outbox, 'note')).toEqual([
      'cascaded 1 1',
      'saved 2 2',
      'inserted 4 4',
      'upserted 5 5',
      'draft 6 6',
      'saved 1 1',
      'assigned 2 2',
    ]);
    expect(await stored(db, Outbox)).toEqual(range(1, 7));
  });

  test('fails the save if it throws', async () => {
    const { db, Order, Line } = await shop(() => Promise.reject(new Error('no outbox')));
    const lines = [{ ref: 'a' }];
    await expect(db.manager.save(Order, { title: 'x', lines })).rejects.toThrow('no outbox');
    await expect(db.manager.save(Line, { ref: 'b', order: null })).rejects.toThrow('no outbox');
    expect([lines[0].number, await stored(db, Line)]).toEqual([undefined, []]);
  });
});
