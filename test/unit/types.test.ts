import { typeErrors } from '../support/docs/compile';

const PRELUDE = `
  import { DataSource, type DataSourceOptions } from 'typeorm';
  import { AttrSequence, UniqueNumber, defineAttrSequence, numbering, previewNumber, withNumbering } from 'typeorm-numbering';
  class Invoice { number!: string; line!: number; issuedOn!: Date; isDraft!: boolean; customer!: { id: number; invoices: Invoice[] } }
  declare const dataSource: DataSource;
`;

const RIGHT = [
  `const named = <Given extends DataSourceOptions>(given: Given): Given => withNumbering<Given>(given)`,
  `withNumbering(JSON.parse('{}')).type`,
  `const make = <Given extends DataSourceOptions>(given: Given) => new DataSource(withNumbering({ ...given, logging: true }))`,
  `await Promise.resolve().then(numbering(dataSource).series(Invoice, 'number').clear)`,
  `const found: string | undefined = (await numbering(dataSource).series(Invoice, 'number').parse('1'))?.number`,
  `const saved: Invoice[] = await numbering(dataSource).series(Invoice, 'number').import([{ number: '1' }])`,
  `await numbering(dataSource).series(Invoice, 'line').renumber({}, { order: [1, { line: 2 }] })`,
  `UniqueNumber<Invoice>({ scope: ['customer', 'customer.id', 'daily'], date: 'issuedOn', skip: (one) => one.isDraft })`,
  `UniqueNumber<Invoice>({ type: 'random', pattern: 'XXX', maxTries: Infinity })`,
  `UniqueNumber({ scope: 'anything', skip: (one) => one.anything })`,
  `AttrSequence<Invoice>({ scope: 'customer', column: 'line', startAt: (one) => one.customer.id })`,
  `const text: string = await numbering(dataSource).series(Invoice, 'number').next({ customer: { id: 1 } })`,
  `const lines: number[] = await numbering(dataSource.manager).series(Invoice, 'line').nextMany(2)`,
  `await numbering(dataSource).series('Invoice', 'number').next({ any: 1 })`,
  `UniqueNumber<Invoice>({ assign: 'commit', onNumbered: (one, manager) => manager.query('', [one.number]) })`,
  `UniqueNumber<Invoice>({ scope: 'customer', fields: ['customer.id'], perScope: async () => ({ reset: 'never', maximum: null }) })`,
  `const one: string | null = await numbering(dataSource).series(Invoice, 'number').assign({ line: 1 })`,
  `const many: (number | null)[] = await numbering(dataSource).series(Invoice, 'line').assign([{ line: 1 }])`,
  `const preview: string = previewNumber({ format: '%i', reset: null })`,
  `new DataSource(withNumbering({ type: 'postgres', schema: 'a', entities: [Invoice] }))`,
  `const options = withNumbering({ type: 'better-sqlite3', database: 'a' }); new DataSource(options)`,
  `new DataSource(withNumbering({ type: 'postgres', autoLoadEntities: true, retryAttempts: 3, seeds: [] }))`,
  `const own = { type: 'postgres' as const, mine: 1 }; const mine: number = withNumbering(own).mine`,
  `const wrap = <Given extends DataSourceOptions>(given: Given): Given => withNumbering(given)`,
  `new DataSource(withNumbering(dataSource.options))`,
  `new DataSource(withNumbering({ ...dataSource.options, synchronize: false }))`,
  `withNumbering<DataSourceOptions & { own: number }>({ type: 'postgres', ...{ own: 1 } })`,
  `const count: number = withNumbering<DataSourceOptions & { own: number }>({ type: 'postgres', own: 1 }).own`,
  `const loose: Record<string, any> = {}; withNumbering(loose).anything`,
];

const WRONG = [
  `const perhaps = (sample?: Invoice) => numbering(dataSource).series(Invoice, 'number').clear(sample)`,
  `UniqueNumber<Invoice>({ valueColumn: 'seriall' })`,
  `UniqueNumber<Invoice>({ type: 'random', valueColumn: 'line' })`,
  `withNumbering<DataSourceOptions & { own: number }>({ type: 'postgres', own: 1, synchronise: true })`,
  `withNumbering({ type: 'postgres', synchronise: true })`,
  `new DataSource(withNumbering({ type: 'mysql', entitys: [Invoice] }))`,
  `withNumbering({ type: 'postgres', synchronize: 'yes' })`,
  `UniqueNumber<Invoice>({ scope: 'custmer' })`,
  `UniqueNumber<Invoice>({ scope: ['customer', 'customer.di'] })`,
  `UniqueNumber<Invoice>({ date: 'issued' })`,
  `UniqueNumber<Invoice>({ pattern: 'XXX' })`,
  `UniqueNumber<Invoice>({ type: 'sequential', maxTries: 3 })`,
  `UniqueNumber<Invoice>({ type: 'random', startValue: 1 })`,
  `UniqueNumber<Invoice>({ type: 'random', assign: 'commit' })`,
  `UniqueNumber<Invoice>({ perScope: () => ({ reset: 'annually' }) })`,
  `UniqueNumber<Invoice>({ perScope: () => null, fields: ['secret'] })`,
  `AttrSequence<Invoice>({ onNumbered: (one) => one.numbr })`,
  `numbering(dataSource).series(Invoice, 'line').renumber({}, { orderBy: 'issued' })`,
  `AttrSequence<Invoice>({ scope: 'daily' })`,
  `AttrSequence<Invoice>({ skip: (one) => one.draft })`,
  `defineAttrSequence(Invoice, 'lien')`,
  `numbering(dataSource).series(Invoice, 'numbr')`,
  `numbering(dataSource).series(Invoice, 'number').backfill({ orderBy: 'issued' })`,
];

test('right uses compile, and each misuse does not', () => {
  const lines = [...RIGHT, ...WRONG.map((line) => `// @ts-expect-error\n${line}`)];
  expect(typeErrors({ uses: `${PRELUDE}\n${lines.join(';\n')}` })).toEqual([]);
});
