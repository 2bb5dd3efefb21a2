import { TypeOrmModule, getRepositoryToken } from '@nestjs/typeorm';
import { blanks, numbersOf, sequenced } from '../../support/models';
import { nestApplication, nestOptions } from '../../support/nest';

test.each(['forRoot', 'forRootAsync'])('NestJS: %s with autoLoadEntities', async (method) => {
  const Item = sequenced();
  const root =
    method === 'forRoot'
      ? TypeOrmModule.forRoot(await nestOptions())
      : TypeOrmModule.forRootAsync({ useFactory: nestOptions });
  // Nest remembers the entities of a DataSource's name for the whole process.
  Object.defineProperty(Item, 'name', { value: method });
  const app = await nestApplication(root, TypeOrmModule.forFeature([Item]));
  expect(numbersOf(await app.get(getRepositoryToken(Item)).save(blanks(2)))).toEqual([10, 11]);
});
