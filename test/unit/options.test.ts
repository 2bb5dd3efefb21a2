import { DataSource } from 'typeorm';
import {
  AttrSequence,
  NumberingSubscriber,
  UniqueNumber,
  defineAttrSequence,
  numberingEntities,
  numberingMigrations,
  withNumbering,
} from 'typeorm-numbering';
import { open } from '../support/database';
import { expectFailure, formatted, sequenced } from '../support/models';

describe('a bad declaration fails when the decorator runs', () => {
  test.each([
    [{ formt: '%i' }, "'formt' is not an option"],
    [{ type: 'serial' }, "'sequential', 'random'"],
    [{ reset: 'annually' }, "'yearly'"],
    [{ timeZone: 'CEST+1' }, 'IANA'],
    [{ fiscalYearStart: 13 }, '1 to 12'],
    [{ step: 0 }, '1 or more'],
    [{ startValue: 1.5 }, 'whole number'],
    [{ startValue: 2n ** 63n }, '2^63 - 1'],
    [{ startValue: 5, maximum: 4 }, 'raise maximum'],
    [{ cache: 0 }, 'cache'],
    [{ scope: ['a', 'a'] }, 'different'],
    [{ skip: true }, 'a function'],
    [{ checkDigit: 'crc' }, "'luhn'"],
    [{ maxTries: 5 }, "type: 'sequential'"],
    [{ type: 'random', cache: 5 }, "type: 'random'"],
    [{ type: 'random', minimum: 5, maximum: 4 }, 'Lower minimum'],
    [{ type: 'random', maxTries: 0 }, 'Infinity'],
    [{ type: 'random', pattern: '123' }, 'an X'],
    [{ type: 'random', pattern: 'X'.repeat(1_001) }, '1000'],
    [{ type: 'random', pattern: 'X', alphabet: 'AA' }, 'once'],
    [{ type: 'random', pattern: 'X', maximum: 5 }, 'only one'],
    [{ type: 'random', generate: () => 'A', maxTries: Infinity }, 'finite'],
    [{ pattern: 'XXXX' }, "Add type: 'random'"],
    [{ alphabet: 'AB' }, "Add type: 'random'"],
    ...['BST', 'bst', 'AST', 'NST'].map((timeZone) => [{ timeZone }, 'IANA']),
    [{ assign: 'later' }, "'commit'"],
    [{ assign: 'commit', cache: 5 }, 'cache'],
    [{ assign: 'commit', type: 'random' }, 'commit'],
    [{ scope: 'tenant', perScope: () => null, cache: 5 }, 'cache'],
    [{ chronological: true }, 'date'],
    [{ chronological: true, date: 'day', cache: 5 }, 'cache'],
    [{ format: '%A', startValue: 0 }, 'startValue'],
    [{ onNumbered: true }, 'a function'],
  ])('@UniqueNumber(%p)', (options, fix) =>
    expectFailure(() => formatted(options), 'INVALID_OPTION', 'Invoice.number', fix),
  );

  test.each([
    ['INV', 'exactly one'],
    ['%i-%i', 'exactly one'],
    ['%f', 'unknown field'],
    ['%Y-%i', '# for date fields'],
    ['#Q-%i', "'#Q'"],
    ['{a b}%i', 'property path'],
    ['{%i', '{{'],
    ['#YYYY-%i', '#Y'],
    ['#Y#MM-%i', '#m'],
    ['#Y#m#DD-%i', '#d'],
    ['#-d%i', 'separator'],
    ['%999999999i', '255'],
    [`%i${'x'.repeat(1_000)}`, '1000'],
  ])('the format %#', (format, fix) =>
    expectFailure(() => formatted({ format }), 'INVALID_FORMAT', 'Invoice.number', fix),
  );

  test.each([
    [{ startAt: 'one' }, 'startAt'],
    [{ format: '%i' }, '@AttrSequence'],
    [{ column: 'other' }, 'move the decorator'],
    ['scope', 'Pass an object'],
  ])('@AttrSequence(%p)', (options, fix) =>
    expectFailure(() => sequenced(options), 'INVALID_OPTION', 'Item.number', fix),
  );

  test('a pattern with an integer field, a static property and a missing target', async () => {
    await expectFailure(
      () => formatted({ type: 'random', pattern: 'X', format: '%i' }),
      'INVALID_FORMAT',
      'Use %s',
    );
    await expectFailure(
      () => UniqueNumber()(class Order {}, 'number'),
      'INVALID_OPTION',
      'Order',
      'instance property',
    );
    await expectFailure(
      () => AttrSequence()(undefined, { kind: 'field' }),
      'INVALID_OPTION',
      'experimentalDecorators',
    );
    await expectFailure(
      () => defineAttrSequence(undefined, 'number'),
      'INVALID_OPTION',
      'EntitySchema',
    );
  });
});

test.each([
  ['startAt returned', () => sequenced({ startAt: () => undefined })],
  ['skip returned a promise', () => sequenced({ skip: async () => false })],
  ['generate returned', () => formatted({ type: 'random', generate: () => 5 })],
  ['checkDigit returned', () => formatted({ checkDigit: () => 5 })],
])('a callback with a bad result is named: %s', async (found, declare) => {
  const entity = declare();
  await expectFailure((await open([entity])).manager.save(entity, {}), 'INVALID_OPTION', found);
});

describe('withNumbering', () => {
  class Mine {}

  test('takes arrays, globs and objects, and changes nothing in its argument', () => {
    const options = Object.freeze({
      type: 'postgres',
      entities: Object.freeze([Mine]),
      migrations: 'dist/*.js',
      subscribers: { Mine },
    });
    expect(withNumbering(options)).toMatchObject({
      entities: [Mine, ...numberingEntities],
      migrations: ['dist/*.js', ...numberingMigrations],
      subscribers: [Mine, NumberingSubscriber],
    });
  });

  test('is harmless when applied twice', () => {
    const once = withNumbering({ type: 'postgres' }, { startAt: 5 });
    expect(withNumbering(once)).toEqual(once);
  });

  test('refuses other drivers by name, bad settings, and a DataSource', async () => {
    await expectFailure(
      () => withNumbering({ type: 'cockroachdb' }),
      'UNSUPPORTED_DRIVER',
      'cockroachdb',
      'replays',
    );
    await expectFailure(() => withNumbering({ type: 'mssql' }), 'UNSUPPORTED_DRIVER', 'mssql');
    await expectFailure(
      () => withNumbering({ type: 'postgres' }, { timezone: 'UTC' }),
      'INVALID_OPTION',
      'timeZone',
    );
    await expectFailure(
      () => withNumbering(new DataSource({ type: 'postgres' })),
      'INVALID_OPTION',
      'new DataSource()',
    );
  });
});
