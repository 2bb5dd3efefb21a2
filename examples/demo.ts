import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import {
  Column,
  DataSource,
  Entity,
  PrimaryGeneratedColumn,
  Unique,
  type DataSourceOptions,
} from 'typeorm';
import { AttrSequence, UniqueNumber, numbering, withNumbering } from 'typeorm-numbering';

@Entity()
class Invoice {
  @PrimaryGeneratedColumn() id!: number;

  @UniqueNumber({ format: 'INV-#Y-%04i', startValue: 1, reset: 'yearly' })
  @Column({ unique: true })
  number!: string;
}

@Entity()
class Order {
  @PrimaryGeneratedColumn() id!: number;

  @UniqueNumber({ type: 'random', pattern: 'XXX-XXXXX' })
  @Column({ unique: true })
  number!: string;
}

@Entity()
@Unique(['questionId', 'number'])
class Answer {
  @PrimaryGeneratedColumn() id!: number;
  @Column() questionId!: number;

  @AttrSequence<Answer>({ scope: 'questionId' })
  @Column()
  number!: number;
}

async function show(dataSource: DataSource) {
  const { manager } = dataSource;
  const [migration] = await dataSource.runMigrations();
  console.log(`Ran ${migration?.name} on ${dataSource.options.type}\n`);
  // Stands in for the application's own migrations.
  await dataSource.synchronize();

  for (const { number } of await manager.save([new Invoice(), new Invoice()]))
    console.log(`Invoice ${number}`);
  const declined = new Error('The card was declined');
  await dataSource
    .transaction(async (transaction) => {
      console.log(`Invoice ${(await transaction.save(new Invoice())).number} is rolled back`);
      throw declined;
    })
    .catch((error: unknown) => (error === declined ? undefined : Promise.reject(error)));
  console.log(`Invoice ${(await manager.save(new Invoice())).number}`);
  console.log(
    `Gaps: ${(await numbering(manager).series(Invoice, 'number').audit()).gaps.length}\n`,
  );

  for (const { number } of await manager.save([new Order(), new Order()]))
    console.log(`Order ${number}`);

  console.log();
  for (const questionId of [5, 5, 8, 5]) {
    const { number } = await manager.save(manager.create(Answer, { questionId }));
    console.log(`Question ${questionId}, answer ${number}`);
  }
}

const entities = [Invoice, Order, Answer];

async function showOn(options: DataSourceOptions) {
  const dataSource = await new DataSource(withNumbering({ ...options, entities })).initialize();
  await show(dataSource).finally(() => dataSource.destroy());
}

/** On a server the demo works in a schema of its own, and drops it afterwards. */
async function showOnServer(url: URL) {
  const schema = `numbering_demo_${randomUUID().slice(0, 8)}`;
  const type = url.protocol === 'mysql:' ? 'mysql' : 'postgres';
  const owner = await new DataSource({ type, url: url.href }).initialize();
  await owner.query(`CREATE SCHEMA ${schema}`);
  try {
    if (type === 'postgres') await showOn({ type, url: url.href, schema });
    else await showOn({ type, url: new URL(`/${schema}${url.search}`, url).href });
  } finally {
    await owner.query(`DROP SCHEMA ${schema}${type === 'postgres' ? ' CASCADE' : ''}`);
    await owner.destroy();
  }
}

const url = process.env.DATABASE_URL;
void (url ? showOnServer(new URL(url)) : showOn({ type: 'better-sqlite3', database: ':memory:' }));
