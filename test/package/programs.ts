const OPTIONS = `{ ...JSON.parse(process.env.DATABASE as string), entities: [Invoice], synchronize: true, dropSchema: true }`;

const USE = `
  dataSource.initialize().then(async ({ manager }) => {
    const numbers = [];
    await manager.transaction((inner) => inner.save(Invoice, {}).then(() => Promise.reject(new Error()))).catch(() => {});
    for (const row of [create(), create()]) numbers.push((await manager.save(Invoice, row)).number);
    numbers.push(await numbering(manager).series(Invoice, 'number').peek());
    console.log(numbers.join(' '), JSON.stringify(await manager.query('SELECT DISTINCT series FROM numbering_counter')));
    await dataSource.destroy();
  });`;

export const EXPECTED = 'INV-1 INV-2 INV-3 [{"series":"invoices.number"}]\n';

/** Column types are spelt out, because tsx and esbuild emit no decorator metadata. */
export function decorated(order: 'ours first' | 'ours last'): string {
  const decorators = [
    `@UniqueNumber<Invoice>({ format: 'INV-%i', startValue: 1 })`,
    `@Column('varchar', { unique: true })`,
  ];
  return `
    import 'reflect-metadata';
    import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';
    import { UniqueNumber, numbering, withNumbering } from 'typeorm-numbering';

    @Entity('invoices')
    class Invoice {
      @PrimaryGeneratedColumn() id!: number;
      ${(order === 'ours first' ? decorators : decorators.toReversed()).join(' ')} number!: string;
    }
    const create = () => new Invoice();
    const dataSource = new DataSource(withNumbering(${OPTIONS}));
    ${USE}`;
}

export function plain(kind: 'commonjs' | 'module', ending = USE): string {
  const load = (names: string, from: string) =>
    kind === 'module'
      ? `import { ${names} } from '${from}';`
      : `const { ${names} } = require('${from}');`;
  return `
    ${load('DataSource, EntitySchema', 'typeorm')}
    ${load('defineUniqueNumber, numbering, withNumbering', 'typeorm-numbering')}

    const columns = { id: { type: Number, primary: true, generated: true }, number: { type: String, unique: true } };
    const Invoice = new EntitySchema({ name: 'Invoice', tableName: 'invoices', columns });
    defineUniqueNumber(Invoice, 'number', { format: 'INV-%i', startValue: 1 });
    const create = () => ({});
    const dataSource = new DataSource(withNumbering(${OPTIONS.replace(' as string', '')}));
    ${ending}`;
}
