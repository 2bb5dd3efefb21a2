import type { Dice } from '../../support/dice';

// A blueprint describes an application's entities as plain data, so that each twin can build its own.

const TABLES = ['alpha', 'beta', 'gamma'];

const FEATURES = [
  'version',
  'dates',
  'softDeletion',
  'default',
  'generated',
  'hidden',
  'transformer',
  'embedded',
  'readOnly',
];

/** Has some of the numbers keep their values in a column. Dice of its own leave the rest of a script as it is. */
export function drawValueColumns({ tables }, dice: Dice): void {
  for (const { number } of tables) if (number?.isText) number.hasValue = !dice.oneIn(3);
}

export function drawBlueprint(dice: Dice) {
  const tables = [];
  for (const name of TABLES) {
    const table = {
      name,
      key: dice.pick(['increment', 'increment', 'uuid', 'own']),
      features: dice.some(FEATURES, 3),
      hasSubclass: dice.oneIn(5),
      tree: undefined,
      relations: dice.some(tables, 1).flatMap((target) => drawRelation(dice, name, target.name)),
      number: undefined,
    };
    if (!table.hasSubclass && dice.oneIn(4))
      table.tree = dice.pick(['adjacency-list', 'materialized-path', 'closure-table']);
    // TypeORM's UPDATE of the paths raises the version too, and races with the row's own.
    if (table.tree === 'materialized-path')
      table.features = table.features.filter((feature) => feature !== 'version');
    if (name === TABLES.at(-1) || !dice.oneIn(3)) table.number = drawNumber(dice, table);
    tables.push(table);
  }
  return {
    tables,
    audit: dice.pick(['none', 'none', 'awaited', 'not awaited']),
    editor: dice.pick(['none', 'none', 'adds a change', 'takes a change back']),
    hasQueryHook: dice.oneIn(5),
  };
}

function drawRelation(dice: Dice, owner: string, target: string) {
  if (dice.oneIn(5)) return [];
  const kind = dice.pick([
    'many-to-one',
    'many-to-one',
    'many-to-one',
    'one-to-one',
    'many-to-many',
  ]);
  const inverse = dice.oneIn(2) ? `${owner}Side` : undefined;
  return {
    kind,
    target,
    inverse,
    keyColumn: kind !== 'many-to-many' && dice.oneIn(2) ? `${target}Id` : undefined,
    loading: dice.pick(['plain', 'plain', 'lazy', 'eager']),
    cascades: dice.oneIn(2),
    inverseCascades: !dice.oneIn(4),
    onDelete: dice.pick(['CASCADE', 'SET NULL']),
    orphans: dice.pick(['nullify', 'delete', 'disable']),
  };
}

function drawNumber(dice: Dice, { relations, features }) {
  const parents = relations.filter(({ kind }) => kind === 'many-to-one');
  const parent = dice.oneIn(2) ? dice.pick<(typeof parents)[0]>(parents) : undefined;
  if (parent) {
    // The model follows only the moves that a save() shows, so no row may lose its parent unseen.
    parent.onDelete = 'CASCADE';
    if (parent.orphans === 'nullify') parent.orphans = 'delete';
  }
  const column = dice.pick(['nullable', 'nullable', 'required', 'default']);
  return {
    isText: column !== 'default' && dice.oneIn(2),
    column,
    isHidden: dice.oneIn(6),
    isEmbedded: features.includes('embedded') && dice.oneIn(3),
    skipsDrafts: column === 'nullable' && dice.oneIn(2),
    assign: dice.pick(['save', 'save', 'commit']),
    scope: parent
      ? dice.pick([parent.target, parent.keyColumn ?? parent.target])
      : dice.pick([undefined, 'shop', 'isOpen']),
    parent,
  };
}
