import { DataSource } from 'typeorm';
import { withNumbering } from 'typeorm-numbering';
import { Invoice, Line, Tenant } from './entities';

// The module and the command line share this object. If only the command line's options were
// wrapped, the application would store rows without numbers.
export const options = withNumbering({
  type: 'better-sqlite3',
  database: ':memory:',
  entities: [Tenant, Invoice, Line],
  synchronize: true,
});

export default new DataSource(options);
