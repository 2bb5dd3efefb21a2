import { In, type EntityManager } from 'typeorm';
import { driver, isMariadb, isPostgres, nextTick } from '../../support/database';
import type { Dice } from '../../support/dice';
import type { Objects } from './objects';

interface Scene {
  dice: Dice;
  manager: EntityManager;
  objects: Objects;
  /** The entity that the operation is about. */
  kind;
}

/** Each operation does what an application might. It gives `undefined` if it has nothing to work on. */
type Operation = (scene: Scene) => unknown;

function saveOptions({ dice, kind }: Scene) {
  if (!dice.oneIn(3)) return undefined;
  // Without reloading, TypeORM cannot link a row whose key is generated.
  const mayNotReload = kind.key === 'own' && kind.links.length === 0;
  return dice.pick([{ chunk: 2 }, { data: { by: 'me' } }, { reload: !mayNotReload }]);
}

const save = (scene: Scene, what) => scene.manager.save(what, saveOptions(scene));
const created = ({ objects, kind }: Scene, depth = 2) => objects.hold(objects.create(kind, depth));

/** Rows for `insert()`, which takes one class and no cascades. */
function flatRows({ dice, objects, kind }: Scene) {
  // With sql.js, TypeORM gives all the rows of one INSERT the last row's key.
  const most = kind.key === 'increment' && driver === 'sqljs' ? 1 : 3;
  return dice.upTo(most, () => objects.create(kind, 0, { mayBeSubclass: false }));
}

/** A lazy relation writes to its object when its promise resolves, so that must come first. */
async function frozen(object) {
  await nextTick();
  return Object.freeze(object);
}

const inserting = ({ manager, kind }: Scene, rows) =>
  manager.createQueryBuilder().insert().into(kind.Class).values(rows);

/** Values for `update()`, which must leave the scope alone since it renumbers nothing. */
function updateValues({ objects, kind }: Scene) {
  const values = objects.values(kind, 3);
  delete values[kind.number?.scope];
  return values;
}

const updating = (scene: Scene, id, values) =>
  scene.manager.createQueryBuilder().update(scene.kind.Class).set(values).where({ id });

/** Runs the operation on an object that is held, if there is one. */
const onKnown =
  (operation: (scene: Scene, object) => unknown): Operation =>
  (scene) => {
    const object = scene.objects.known(scene.kind);
    return object && operation(scene, object);
  };

const softly = (operation: (scene: Scene, object) => unknown) =>
  onKnown((scene, object) =>
    scene.kind.features.includes('softDeletion') ? operation(scene, object) : undefined,
  );

async function load({ dice, manager, objects, kind }: Scene, { id }) {
  const links = dice.some<(typeof kind.links)[0]>(kind.links, 2).filter(({ isLazy }) => !isLazy);
  const relations = Object.fromEntries(links.map(({ property }) => [property, true]));
  const [found] = await manager.find(kind.Class, { where: { id }, relations });
  if (found) sortLists(found);
  return found && objects.hold(found);
}

/** A database gives related rows in no certain order. */
function sortLists(entity) {
  for (const value of Object.values(entity)) {
    if (Array.isArray(value)) value.sort((a, b) => a.tag.localeCompare(b.tag));
    for (const one of [value].flat()) if (one?.tag) sortLists(one);
  }
}

/** New rows, of which one may have the tag of a stored row. */
function conflictingRows(scene: Scene) {
  const { dice, objects, kind } = scene;
  const rows = flatRows(scene);
  const tag = objects.known(kind)?.tag;
  if (tag && !dice.oneIn(4)) dice.pick(rows).tag = tag;
  return rows;
}

export const OPERATIONS: Record<string, Operation> = {
  'save a new object': (scene) => save(scene, created(scene)),
  'save new objects': (scene) =>
    save(
      scene,
      scene.dice.upTo(4, () => created(scene, 1)),
    ),
  'save an edit': onKnown((scene, object) => save(scene, scene.objects.edit(object))),
  'load, edit and save': onKnown(async (scene, object) => {
    const loaded = await load(scene, object);
    return loaded && save(scene, scene.objects.edit(loaded));
  }),
  'save a partial object': onKnown((scene, object) =>
    save(scene, scene.objects.edit(scene.objects.partial(object))),
  ),
  'save an object twice in one call': onKnown((scene, object) =>
    scene.manager.save([scene.objects.edit(object), object]),
  ),
  'save two copies of a row': onKnown((scene, object) => {
    // The second neither moves the row nor issues it, or the first would end up as an old copy.
    const second = Object.assign(scene.objects.partial(object), updateValues(scene));
    delete second.isDraft;
    return scene.manager.save([scene.objects.edit(object), second]);
  }),
  'save new and stored objects': onKnown((scene, object) =>
    save(scene, [created(scene, 0), scene.objects.edit(object), created(scene, 0)]),
  ),
  'save an object as it is': (scene) => {
    const object = scene.dice.pick(scene.objects.held.slice(-8));
    return object && scene.manager.save(object);
  },
  'save a frozen object': onKnown(async (scene, object) =>
    save(scene, await frozen(scene.objects.edit(scene.objects.partial(object)))),
  ),
  'save with no transaction': ({ manager, objects, kind }) => {
    const object = objects.create(kind, 0);
    return manager.save(objects.hold(object), { transaction: false });
  },
  load: onKnown(load),
  'load the keys of relations': onKnown(async ({ manager, kind }, { id }) => {
    const found = await manager.find(kind.Class, { where: { id }, loadRelationIds: true });
    return found.map((row) => Object.values(row).map((one) => [one].flat().length));
  }),

  insert(scene) {
    const rows = flatRows(scene).map((row) => scene.objects.hold(row));
    return scene.manager.insert(scene.kind.Class, rows);
  },
  'insert frozen objects': async (scene) =>
    inserting(scene, await Promise.all(flatRows(scene).map(frozen)))
      .updateEntity(false)
      .execute(),
  'insert with options'(scene) {
    const [row] = flatRows(scene);
    const builder = inserting(scene, Object.assign(row, { views: () => '1 + 2' }));
    return scene.dice
      .pick([
        () => builder.clone(),
        () => builder.useTransaction(true),
        () => builder.updateEntity(false),
        () => builder.comment('imported'),
        () => (isPostgres ? builder.returning(scene.dice.pick(['*', ['title']])) : builder),
      ])()
      .execute();
  },
  'insert twice with one builder': async (scene) => {
    const builder = inserting(scene, flatRows(scene));
    return [await builder.execute(), await builder.values(flatRows(scene)).execute()];
  },
  upsert({ manager, kind, dice, objects }) {
    const row = { tag: objects.known(kind)?.tag ?? objects.word(), title: objects.word() };
    if (kind.key === 'own') row.id = 9000 + dice.below(1000);
    const options = { conflictPaths: ['tag'], skipUpdateIfNoValuesChanged: dice.oneIn(2) };
    return manager.upsert(kind.Class, row, options).then(() => 'done');
  },
  // After a conflict, TypeORM guesses the keys from the connection's last INSERT, whoever sent that.
  'insert or update': (scene) =>
    inserting(scene, conflictingRows(scene))
      .orUpdate(['title', 'memo'], isMariadb ? undefined : ['tag'])
      .updateEntity(isPostgres)
      .execute()
      .then((result) => (isPostgres ? result : 'done')),
  'insert or ignore': (scene) =>
    inserting(scene, conflictingRows(scene))
      .orIgnore()
      .updateEntity(isPostgres)
      .execute()
      .then((result) => (isPostgres ? result : 'done')),

  update: onKnown((scene, { id }) =>
    scene.manager.update(scene.kind.Class, { id }, updateValues(scene)),
  ),
  'update with frozen values': onKnown((scene, { id }) =>
    updating(scene, In([id]), Object.freeze(updateValues(scene))).execute(),
  ),
  increment: onKnown(({ manager, kind }, { id }) =>
    manager.increment(kind.Class, { id }, 'views', 2),
  ),
  'execute one UPDATE twice at once': onKnown(async (scene, { id }) => {
    const builder = updating(scene, id, { views: () => 'COALESCE(views, 0) + 1' });
    return [await Promise.all([builder.execute(), builder.execute()]), await builder.execute()];
  }),
  'update, and read through a clone': onKnown(async (scene, { id }) => {
    const builder = updating(scene, id, { title: scene.objects.word() });
    await builder.execute();
    return [builder.getQuery().length > 0, await builder.clone().select('title').execute()];
  }),
  'set a relation by its builder': onKnown(({ dice, manager, objects, kind }, { id }) => {
    const link = dice.pick<(typeof kind.links)[0]>(kind.links);
    const other = link && objects.known(link.target);
    if (!other || link.isScope || link.isTree) return undefined;
    const builder = manager.createQueryBuilder().relation(kind.Class, link.property).of(id);
    if (!link.isList) return builder.set(dice.oneIn(3) ? null : other.id);
    return dice.oneIn(3) ? builder.remove(other.id) : builder.add(other.id);
  }),

  remove: onKnown(({ manager, objects }, object) => manager.remove(objects.partial(object))),
  delete: onKnown(({ manager, kind }, { id }) => manager.delete(kind.Class, { id })),
  'remove softly': softly(({ manager }, object) => manager.softRemove(object)),
  recover: softly(({ manager }, object) => manager.recover(object)),
  'delete softly': softly(({ manager, kind }, { id }) => manager.softDelete(kind.Class, { id })),
  restore: softly(({ manager, kind }, { id }) => manager.restore(kind.Class, { id })),
};

/** Most of an application's writes are these, so they are drawn more often. */
const COMMON = ['save a new object', 'save new objects', 'save an edit', 'load, edit and save'];

export const drawOperation = (dice: Dice): string =>
  dice.pick(dice.oneIn(3) ? COMMON : Object.keys(OPERATIONS));
