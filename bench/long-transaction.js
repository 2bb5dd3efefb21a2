// Saves rows one by one in a single transaction. It runs as a process of its own, under a small heap.
const assert = require('node:assert/strict');
const { DataSource, EntitySchema } = require('typeorm');
const { defineAttrSequence, withNumbering } = require('typeorm-numbering');

const SAVES = 100_000;
const LAP = 10_000;

function heapInUse() {
  global.gc();
  return process.memoryUsage().heapUsed;
}

async function main({ database, assign }) {
  const Entry = new EntitySchema({
    name: `entry_at_${assign}`,
    columns: {
      id: { type: 'int', primary: true, generated: true },
      number: { type: 'int', nullable: true },
    },
  });
  let announced = 0;
  defineAttrSequence(Entry, 'number', { assign, onNumbered: () => void announced++ });
  const db = new DataSource(withNumbering({ ...database, entities: [Entry], synchronize: true }));
  await db.initialize();

  const laps = [];
  let kept;
  const begun = performance.now();
  await db.transaction(async (manager) => {
    const heapAtStart = heapInUse();
    while (laps.length < SAVES / LAP) {
      const started = process.cpuUsage();
      for (let save = 0; save < LAP; save++) await manager.save(Entry, {});
      const { user, system } = process.cpuUsage(started);
      laps.push((user + system) / 1e6);
    }
    kept = (heapInUse() - heapAtStart) / SAVES;
  });

  const [stored] = await db.query(
    `SELECT COUNT(DISTINCT number) AS count, MAX(number) AS highest FROM entry_at_${assign}`,
  );
  assert.deepEqual([Number(stored.count), stored.highest, announced], [SAVES, SAVES, SAVES]);
  console.log(
    `${SAVES.toLocaleString('en')} saves in one transaction, assign: '${assign}': ` +
      `${((performance.now() - begun) / 1000).toFixed(0)} s, and ${(kept / 1024).toFixed(1)} KB kept for each. ` +
      `Node's own time for each lap: ${laps.map((lap) => lap.toFixed(1)).join(', ')} s`,
  );
  await db.destroy();
}

void main(JSON.parse(process.argv[2]));
