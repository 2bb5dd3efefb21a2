import { DataSource } from 'typeorm';
import { withNumbering } from 'typeorm-numbering';
import { Answer } from './answer.entity';

// The module and the command line share this object. If only the command line's options were
// wrapped, the application would store rows without numbers.
export const options = withNumbering({
  type: 'better-sqlite3',
  database: ':memory:',
  entities: [Answer],
  synchronize: true,
});

export default new DataSource(options);
