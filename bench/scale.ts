import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from './large-table';
import { median } from './statistics';

const SIZES = [100_000, 1_000_000];
const ROUNDS = 41;

/** Backfills and audits tables of both sizes, then compares saves into them. */
export async function measureLargeTables(database: object): Promise<void> {
  let day = 0;
  const tables = [];
  for (const size of SIZES) {
    const large = await connect(database, size, () => new Date(Date.UTC(2100, 0, day)));
    await large.db.query(
      `INSERT INTO ${large.table} (scope) SELECT n % ${size / 100} FROM generate_series(1, ${size}) n; ANALYZE ${large.table}`,
    );
    for (const property of ['number', 'code']) {
      for (const task of ['backfill', 'audit']) {
        // A process each, so that the peak memory is the task's own.
        const [code] = await once(
          fork(
            require.resolve('./large-table'),
            [JSON.stringify({ database, size, property, task })],
            { execArgv: [] },
          ),
          'exit',
        );
        assert.equal(code, 0);
        await large.db.query(`VACUUM ANALYZE ${large.table}`);
      }
    }
    tables.push({ ...large, times: [] });
  }

  let scope = 1_000_000;
  for (let round = 0; round <= ROUNDS; round++) {
    for (const { db, entity, times } of round % 2 ? tables : tables.toReversed()) {
      const started = performance.now();
      for (let save = 0; save < 300; save++) {
        const isFirstUse = save % 2 === 0;
        if (isFirstUse) [day, scope] = [day + 1, scope + 1];
        const { number, code } = await db.manager.save(entity, { scope });
        assert.deepEqual([number, Number(code.slice(-7))], isFirstUse ? [1, 1] : [2, 2]);
      }
      if (round > 0) times.push(performance.now() - started);
    }
  }
  const ratio = median(tables[1].times.map((time, round) => time / tables[0].times[round]));
  console.log(
    `1,000,000 rows against 100,000, every other save in a new scope and period: ${ratio.toFixed(2)} × the time (target 1.2${ratio > 1.2 ? ', MISSED' : ''})`,
  );
  for (const { db } of tables) await db.destroy();
}
