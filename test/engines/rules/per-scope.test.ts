import fc from 'fast-check';
import { Column, ManyToOne, OneToMany, PrimaryColumn, Unique } from 'typeorm';
import { UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  insertRaw,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  statementsOf,
  stored,
  testIf,
} from '../../support/database';
import {
  INV,
  MODES,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  numbersOf,
  sequenced,
  text,
} from '../../support/models';

describe.each(MODES)("perScope with assign: '%s'", (assign) => {
  async function tenants(options = {}, ...decorators) {
    const [rules, asked] = [{}, []];
    const perScope = async (scope, manager) => {
      asked.push(scope);
      await manager.query('SELECT 1');
      return rules[scope.tenant];
    };
    const Invoice = formatted(
      { ...INV, assign, scope: 'tenant', perScope, fields: ['branch'], ...options },
      { tenant: int(), branch: text({ default: 'N' }), secret: text({ default: 'x' }) },
      ...decorators,
    );
    const db = await open([Invoice], in2026);
    const save = async (...ids) =>
      numbersOf(
        await db.manager.save(
          Invoice,
          ids.map((tenant) => ({ tenant })),
        ),
      );
    return { db, Invoice, rules, asked, save, series: numbering(db).series(Invoice, 'number') };
  }

  test('gives each scope its rule, and is asked once for each scope before any counter is locked', async () => {
    const { db, rules, asked, save } = await tenants();
    rules[2] = { format: '{branch}/#Y#m/%i', reset: 'monthly', startValue: '100', timeZone: null };
    rules[3] = { format: '{fye}-%i', fiscalYearStart: 4, checkDigit: 'luhn' };
    rules[4] = { format: '%A', reset: 'never', maximum: 1 };
    let numbers;
    const statements = await statementsOf(db, async () => (numbers = await save(1, 2, 1, 3, 2, 4)));
    expect(numbers).toEqual([
      'INV-2026-0001',
      'N/202606/100',
      'INV-2026-0002',
      '27-17',
      'N/202606/101',
      'A',
    ]);
    expect(asked).toEqual([1, 2, 3, 4].map((tenant) => ({ tenant })));
    expect(statements.lastIndexOf('SELECT 1')).toBeLessThan(
      statements.findIndex((sql) => /INTO .numbering_counter/.test(sql)),
    );
    await expectFailure(save(4), 'MAXIMUM_EXCEEDED', 'tenant: 4');
  });

  test.each([
    [{ format: '#Y' }, 'INVALID_FORMAT', 'exactly one'],
    [{ format: '#Y{secret}%i' }, 'INVALID_FORMAT', '{branch}'],
    [{ formerFormats: ['{constructor.name}%i'] }, 'INVALID_FORMAT', 'fields'],
    [{ format: 'A-%i' }, 'REPEATING_FORMAT', "'never'"],
    [{ reset: 'daily' }, 'REPEATING_FORMAT', 'daily'],
    [{ timeZone: 'Mars' }, 'INVALID_OPTION', 'IANA'],
    [{ startValue: 5, maximum: 4 }, 'INVALID_OPTION', 'maximum'],
    [{ step: 2 }, 'INVALID_OPTION', "'step'"],
    ['INV-%i', 'INVALID_OPTION', 'object'],
  ])('the bad rule %j fails its own scope alone', async (rule, code, cause) => {
    const { rules, save, series } = await tenants();
    await save(2);
    rules[2] = rule;
    await expectFailure(save(2), code, 'Invoice.number for { tenant: 2 }', cause);
    expect(await save(1)).toEqual(['INV-2026-0001']);
    expect(await series.audit()).toMatchObject({
      gaps: [],
      unparsed: [{ scope: { tenant: 2 }, reason: expect.stringContaining(cause) }],
    });
  });

  test('a reset that is changed and changed back continues', async () => {
    const { rules, save } = await tenants({ format: '#Y-#m-%i' });
    const numbers = [];
    for (const reset of ['yearly', 'never', 'yearly', 'monthly', 'never', 'monthly']) {
      rules[1] = { reset };
      numbers.push(...(await save(1)));
    }
    expect(numbers).toEqual([1, 2, 3, 4, 5, 6].map((value) => `2026-06-${value}`));
  });

  test('no sequence of edits repeats a stored number', async () => {
    const { db, Invoice, rules, save } = await tenants();
    const rule = fc.record({
      format: fc.constantFrom(
        '#Y#m%i',
        '#Y#m1%i',
        '#Y#m%i1',
        '#Y#m%02i',
        '#Y#m%X',
        '#y#y#m%i',
        '20#y#m%i',
      ),
      reset: fc.constantFrom('never', 'yearly', 'monthly'),
      startValue: fc.constantFrom(1, 9),
      checkDigit: fc.constantFrom(null, null, 'luhn'),
    });
    let tenant = 0;
    const play = async (edits) => {
      tenant++;
      for (const [edit, count] of edits) {
        rules[tenant] = edit;
        await save(...Array(count).fill(tenant));
      }
      const numbers = numbersOf(await db.manager.findBy(Invoice, { tenant }));
      expect(new Set(numbers).size).toBe(numbers.length);
    };
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(rule, fc.integer({ min: 1, max: 12 })), { minLength: 4, maxLength: 8 }),
        play,
      ),
      { seed: 2026, numRuns: 12 },
    );
  });

  testIf(!isSqlite)('a caller with an old snapshot and an old rule repeats nothing', async () => {
    const { db, Invoice, rules, save } = await tenants({ format: '#Y-%i' });
    await save(1);
    const slow = await begin(await another(db), isPostgres ? 'READ COMMITTED' : 'REPEATABLE READ');
    await slow.manager.count(Invoice);
    rules[1] = { reset: 'never' };
    await save(1);
    rules[1] = undefined;
    await slow.manager.save(Invoice, { tenant: 1 });
    await slow.commitTransaction();
    expect(await stored(db, Invoice)).toEqual(['2026-1', '2026-2', '2026-3']);
  });

  test('the series API follows the rule', async () => {
    const { db, Invoice, rules, save, series } = await tenants({}, Unique(['tenant', 'number']));
    rules[1] = { format: 'B-%i', reset: 'never', startValue: 10, formerFormats: ['A-%i'] };
    await insertRaw(db, Invoice, [{ tenant: 1, number: 'A-10' }, { tenant: 1 }, { tenant: 2 }]);
    expect([await series.peek({ tenant: 1 }), await series.last({ tenant: 1 })]).toEqual([
      'B-11',
      'A-10',
    ]);
    await series.backfill();
    await series.setNext(20, { tenant: 1 });
    expect([
      await series.next({ tenant: 1 }),
      ...(await saveEach(db, Invoice, [{ tenant: 1, number: 'b-30' }])),
      ...(await save(1)),
    ]).toEqual(['B-20', 'b-30', 'B-31']);
    expect((await series.audit({ scope: { tenant: 1 } })).gaps).toMatchObject([
      { from: 12, to: 29 },
    ]);
    await series.renumber({ tenant: 1 }, { force: true });
    expect(await stored(db, Invoice)).toEqual(['B-10', 'B-11', 'INV-2026-0001', 'B-12', 'B-13']);
    expect([await series.sync(), (await series.audit({ period: '2026' })).ok]).toEqual([
      { raised: 0, claimed: 0, unparsed: 0 },
      true,
    ]);
  });

  test("a draft, and a date in the scope's own zone", async () => {
    const Invoice = formatted(
      {
        ...INV,
        assign,
        scope: 'tenant',
        date: 'at',
        skip: (one) => one.status === 'draft',
        perScope: () => ({ timeZone: 'Asia/Tokyo' }),
      },
      { tenant: int(), status: text(), at: Column('varchar') },
    );
    const db = await open([Invoice]);
    const { id } = await db.manager.save(Invoice, {
      tenant: 1,
      status: 'draft',
      at: '2025-12-31T20:00:00Z',
    });
    expect(await saveEach(db, Invoice, [{ id, status: 'issued' }])).toEqual(['INV-2026-0001']);
  });

  test('two entities share one run under their own formats', async () => {
    const [Bill, Credit] = ['Bill', 'Credit'].map((name) =>
      model(name, {
        tenant: int(),
        number: [
          UniqueNumber({
            assign,
            generator: 'papers',
            scope: 'tenant',
            perScope: () => ({ format: `${name[0]}%i`, startValue: 5 }),
          }),
          text(),
        ],
      }),
    );
    const db = await open([Bill, Credit]);
    await insertRaw(db, Credit, [{ tenant: 1, number: 'C7' }]);
    expect([
      await saveEach(db, Bill, blanks(1, { tenant: 1 })),
      await saveEach(db, Credit, blanks(1, { tenant: 1 })),
    ]).toEqual([['B8'], ['C9']]);
  });

  test('may save a numbered row', async () => {
    const Item = sequenced();
    const perScope = async (_, manager) => ({ format: `${(await manager.save(Item, {})).id}-%i` });
    const Invoice = formatted({ assign, perScope });
    const db = await open([Item, Invoice]);
    expect(await saveEach(db, Invoice, [{}])).toEqual(['1-0']);
    expect(await stored(db, Item)).toEqual([1]);
  });

  test('sees a tenant that is saved with its first invoice', async () => {
    const Tenant = model('Tenant', {
      id: PrimaryColumn('int'),
      format: text(),
      invoices: OneToMany('Invoice', 'tenant', { cascade: true }),
    });
    const perScope = async ({ tenant }, manager) => {
      const found = await manager.findOneBy(Tenant, { id: tenant });
      return found && { format: found.format };
    };
    const Invoice = formatted(
      { assign, format: 'B-%i', startValue: 1, scope: 'tenant', perScope },
      { tenant: ManyToOne('Tenant', 'invoices') },
    );
    const db = await open([Tenant, Invoice]);
    await db.manager.save(Tenant, { id: 7, format: 'X-%i', invoices: [{}] });
    expect(await stored(db, Invoice)).toEqual(['X-1']);
  });
});

test('a declared reset that is changed back continues after sync()', async () => {
  const declare = (reset) => formatted({ format: '#Y-%i', startValue: 1, reset });
  const db = await open([declare('yearly')], { ...in2026, onDisk: true });
  const numbers = [];
  for (const reset of ['yearly', undefined, 'yearly']) {
    const Invoice = declare(reset);
    const deployed = await another(db, { entities: [Invoice, ...db.options.entities.slice(1)] });
    await numbering(deployed).series(Invoice, 'number').sync();
    numbers.push(...(await saveEach(deployed, Invoice, [{}])));
  }
  expect(numbers).toEqual(['2026-1', '2026-2', '2026-3']);
});

describe('under a unique index that leaves a part of the scope out', () => {
  async function documents(rules) {
    const Invoice = formatted(
      { scope: ['tenant', 'kind'], startValue: 1, perScope: ({ kind }) => rules[kind] },
      { tenant: int(), kind: text() },
      Unique(['tenant', 'number']),
    );
    const db = await open([Invoice]);
    const save = async (kind) => (await db.manager.save(Invoice, { tenant: 1, kind })).number;
    return { db, save };
  }

  test.each([
    ['a prefix', { format: 'A-%i' }, { format: 'B-%i' }, ['A-1', 'B-1', 'A-2']],
    ['a band of values', { maximum: 99 }, { startValue: 100 }, ['1', '100', '2']],
  ])('each scope may have %s of its own', async (_, a, b, numbers) => {
    const { db, save } = await documents({ a, b });
    expect(await numbering(db).check()).toEqual([]);
    expect([await save('a'), await save('b'), await save('a')]).toEqual(numbers);
  });

  test('two scopes that print alike are stopped by the index, and then told why', async () => {
    const { save } = await documents({});
    await save('a');
    await expect(save('b')).rejects.toThrow(/unique|duplicate/i);
    await expectFailure(save('b'), 'REPEATING_FORMAT', 'another scope');
  });
});
