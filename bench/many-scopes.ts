import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import * as library from 'typeorm-numbering';
import { enter } from './contenders';

/** Every row opens a scope, and leaves a cached block behind. */
export async function measureManyScopes(database: object): Promise<void> {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const { db, entity, row } = await enter('library', 'cached', database, library);
  const heaps = [];
  for (let scopes = 0; scopes < 1_000_000;) {
    await db.manager.save(
      entity,
      Array.from({ length: 1_000 }, () => row(scopes++)),
    );
    if (scopes !== 100_000 && scopes !== 1_000_000) continue;
    collectGarbage();
    heaps.push(
      `${Math.round(getHeapStatistics().used_heap_size / 2 ** 20)} MB after ${scopes} scopes`,
    );
  }
  console.log(`Heap with cache: 100: ${heaps.join(', ')}`);
  await db.destroy();
}
