import type { EntityManager } from 'typeorm';
import { NumberingError } from 'typeorm-numbering';
import {
  connect,
  connectionsInUse,
  driver,
  emptyDatabase,
  isOneTrip,
  nextTick,
  open,
} from '../support/database';
import { drawBlueprint, drawValueColumns } from './script/blueprint';
import { Dice } from '../support/dice';
import { buildEntities } from './script/entities';
import { NumberModel } from './model';
import { Objects } from './script/objects';
import { OPERATIONS, drawOperation } from './script/operations';
import { applicationSubscribers } from './subscribers';
import { generateUuidsInOrder } from './uuids';
import { Witness } from './witness';

const ACTS = 30;
const DEEPEST = 3;

class Declined extends Error {}

/**
 * Runs the script of a seed on one twin, and gives a record of each step. The twin with the library goes
 * first, and the other is given the numbers that it had stored after each step.
 */
export async function play(seed: string, hints?: Map<string, number>[]) {
  const hasLibrary = !hints;
  const dice = new Dice(seed);
  const blueprint = drawBlueprint(dice);
  drawValueColumns(blueprint, new Dice(`${seed} values`));
  for (const { number } of blueprint.tables) if (isOneTrip && number) number.assign = 'commit';
  const witness = new Witness();
  const { kinds, Log, classes } = buildEntities(blueprint, hasLibrary, witness.onTransform);
  // With better-sqlite3, a cached statement would overtake one that has yet to be prepared.
  const options = {
    entities: classes,
    synchronize: true,
    logger: witness.logger,
    statementCacheSize: 0,
  };
  const db = hasLibrary
    ? await open(classes, options)
    : await connect({ ...(await emptyDatabase()), ...options });
  await generateUuidsInOrder(db);
  // This driver would otherwise run a call's statements in any order.
  if (driver === 'sqlite') db.driver['databaseConnection'].serialize();
  const application = applicationSubscribers(blueprint, Log);
  db.subscribers.push(witness.subscriber, ...application.subscribers);
  const hintFor = (tag: string) => hints[steps.length]?.get(tag) ?? 0;
  const model = hasLibrary ? undefined : new NumberModel(db, kinds, witness, hintFor);
  const objects = new Objects(dice, kinds);
  const steps = [];
  const numbers = [];

  /** Runs the work, records what came of it, and throws what it threw. */
  async function record(name: string, work: () => Promise<unknown>, manager: EntityManager) {
    const isOutermost = manager === db.manager;
    objects.forgetTimesAndHiddenNumbers();
    const [outcome] = await Promise.allSettled([work()]);
    const error = outcome.status === 'rejected' ? outcome.reason : undefined;
    // After a failure, TypeORM goes on with the call's other statements.
    if (error) await nextTick();
    // `insert()` makes a lazy relation load, and does not wait for that.
    while (isOutermost && connectionsInUse(db) > 0) await nextTick();
    const tables = isOutermost ? await witness.readTables(db, db.manager) : undefined;
    if (hasLibrary)
      numbers.push(error && !isOutermost ? undefined : await witness.readNumbers(manager, kinds));
    if (model?.isAtALoss) return;
    steps.push({
      name,
      refusal: error instanceof NumberingError ? error.message : undefined,
      threw: error && witness.describe(`${error.name}: ${error.message}`),
      returned: witness.describe(outcome['value'], { hasNumbers: false }),
      ...witness.takeEvents(),
      // Inside a transaction that has failed, the rollback has yet to restore the objects.
      objects: error && !isOutermost ? undefined : witness.describe(objects.held),
      tables,
    });
    if (error && !isOutermost) throw error;
  }

  function operate(manager: EntityManager) {
    const [name, kind] = [drawOperation(dice), dice.pick(kinds)];
    const run = async () => {
      try {
        return await OPERATIONS[name]({ dice, manager, objects, kind });
      } finally {
        await application.settled();
      }
    };
    const work = () => (model ? model.operation(manager, run) : run());
    return record(`${name} (${kind.name})`, work, manager);
  }

  function transact(outer: EntityManager, depth: number) {
    const acts = async (manager: EntityManager) => {
      for (let left = 1 + dice.below(3); left > 0; left--) await act(manager, depth + 1);
      if (dice.oneIn(3)) throw new Declined('The application declines.');
    };
    const work = () =>
      outer.transaction((manager) =>
        model ? model.transaction(manager, () => acts(manager)) : acts(manager),
      );
    // The caller catches what a nested transaction throws, and goes on.
    return record(`end a transaction at depth ${depth}`, work, outer).catch(() => undefined);
  }

  function act(manager: EntityManager, depth: number) {
    return depth < DEEPEST && dice.oneIn(5) ? transact(manager, depth) : operate(manager);
  }

  witness.takeEvents();
  for (let count = 0; count < ACTS; count++) await act(db.manager, 0);
  await db.destroy();
  return { blueprint, steps, numbers };
}
