import { UniqueNumber, numbering } from 'typeorm-numbering';
import {
  isMariadb,
  isMysql,
  open,
  saveEach,
  stored,
  testIf,
  withSessionVariables,
} from '../../support/database';
import { seriesOf } from '../../support/hand-made';
import { blanks, formatted, range, sequenced, sorted, text } from '../../support/models';

// test/matrix.js runs this file on MariaDB and MySQL only.

describe("the server's settings", () => {
  testIf(isMariadb).each(["sql_mode = 'NO_ENGINE_SUBSTITUTION'", 'sql_safe_updates = 1'])(
    '%s',
    async (setting) => {
      const Item = sequenced();
      const db = await open([Item]);
      withSessionVariables(db, setting);
      expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
      await seriesOf(db, Item).clear();
      await numbering(db).clear();
      expect(await db.query('SELECT id FROM numbering_counter')).toEqual([]);
    },
  );

  testIf(isMariadb && !isMysql)(
    'snapshot isolation that some connections switch on later',
    async () => {
      const code = [UniqueNumber({ type: 'random', pattern: 'XXXXXXXX' }), text()];
      const Item = sequenced({}, { code });
      const db = await open([Item]);
      await db.manager.save(Item, {});
      const savers = range(1, 4).map(async (saver) => {
        const runner = db.createQueryRunner();
        await runner.query(`SET SESSION innodb_snapshot_isolation = ${saver % 2}`);
        await saveEach(runner, Item, blanks(10)).finally(() => runner.release());
      });
      await Promise.all(savers);
      expect(sorted(await stored(db, Item))).toEqual(range(1, 41));
    },
  );
});

testIf(isMariadb && !isMysql)('snapshot isolation fails none of four plain savers', async () => {
  const Invoice = formatted(
    { startValue: 1 },
    { code: [UniqueNumber({ type: 'random' }), text()] },
  );
  const db = await open([Invoice]);
  withSessionVariables(db, 'innodb_snapshot_isolation = ON');
  await Promise.all(range(1, 4).map(() => saveEach(db, Invoice, blanks(10))));
  expect(new Set(await stored(db, Invoice))).toEqual(new Set(range(1, 40).map(String)));
});
