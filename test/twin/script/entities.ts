import * as orm from 'typeorm';
import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import { isPostgres, isSqlite } from '../../support/database';
import { int, model, nullable, text, unique } from '../../support/models';

const namedClass = (name: string, Base = class {}) => ({ [name]: class extends Base {} })[name];

function decorate(Class, properties) {
  for (const [property, decorators] of Object.entries(properties)) {
    for (const decorator of [decorators].flat()) decorator(Class.prototype, property);
  }
}

const KEYS = {
  increment: () => orm.PrimaryGeneratedColumn(),
  uuid: () => orm.PrimaryGeneratedColumn('uuid'),
  own: () => orm.PrimaryColumn({ type: 'int' }),
};

/** Builds the classes of a blueprint. Only `hasLibrary` puts decorators on the numbers. */
export function buildEntities(blueprint, hasLibrary: boolean, onTransform: (call: string) => void) {
  const Log = model('Log', { entry: text() });
  const kinds = blueprint.tables.map((table) => ({
    ...table,
    Class: namedClass(table.name),
    /** The relations that it owns, and the other sides of those that point to it. */
    links: [],
  }));
  for (const kind of kinds) {
    addColumns(kind, hasLibrary, onTransform);
    for (const relation of kind.relations) {
      const target = kinds.find(({ name }) => name === relation.target);
      addRelation(kind, target, relation);
    }
    if (kind.tree) addTree(kind);
    if (kind.hasSubclass) addSubclass(kind);
    orm.Entity(kind.name)(kind.Class);
  }
  const classes = kinds.flatMap(({ Class, Subclass }) => (Subclass ? [Class, Subclass] : [Class]));
  return { kinds, Log, classes: [...classes, Log] };
}

function addColumns({ Class, name, key, features, number }, hasLibrary, onTransform) {
  const Place = namedClass(`${name}Place`);
  const transformer = {
    // It changes its argument in place, so a second call stores another value.
    to(value) {
      onTransform(`${name} to`);
      return value ? String(++value.cents) : value;
    },
    from: (value) => (typeof value === 'string' ? { cents: Number(value) - 1 } : value),
  };
  const generated = { asExpression: 'views * 2', generatedType: 'STORED', nullable: true };
  const columnsFor = {
    version: { version: orm.VersionColumn({ type: 'int' }) },
    dates: { createdAt: orm.CreateDateColumn(), updatedAt: orm.UpdateDateColumn() },
    softDeletion: { deletedAt: orm.DeleteDateColumn() },
    default: { status: text({ default: 'new' }) },
    generated: { twice: int({ ...generated, insert: false, update: false }) },
    hidden: { secret: text({ nullable: true, select: false }) },
    transformer: { price: text({ nullable: true, transformer }) },
    embedded: { place: orm.Column(() => Place) },
    readOnly: { origin: text({ nullable: true, update: false }) },
  };
  decorate(Class, {
    id: KEYS[key](),
    tag: text(unique),
    title: text(),
    memo: text(nullable),
    views: int(nullable),
    shop: int(nullable),
    isDraft: orm.Column({ type: Boolean, nullable: true }),
  });
  if (number?.scope === 'isOpen')
    decorate(Class, { isOpen: orm.Column({ type: Boolean, default: isPostgres ? true : 1 }) });
  for (const feature of features) decorate(Class, columnsFor[feature]);
  decorate(Place, { city: text(nullable), zip: int(nullable) });
  if (!number) return;
  const Holder = number.isEmbedded ? Place : Class;
  decorate(Holder, { number: numberOf(number, hasLibrary) });
  const serial = {
    nullable: number.column === 'nullable' || !hasLibrary,
    select: !number.isHidden,
  };
  if (number.hasValue) decorate(Holder, { serial: int(serial) });
}

function numberOf({ isText, column, isHidden, skipsDrafts, assign, scope, hasValue }, hasLibrary) {
  const declared = (isText ? text : int)({
    // The model writes its numbers after the INSERT.
    nullable: column === 'nullable' || !hasLibrary,
    default: column === 'default' ? 0 : undefined,
    select: !isHidden,
  });
  if (!hasLibrary) return declared;
  const skip = skipsDrafts ? (row) => row.isDraft === true : undefined;
  const options = { assign, scope, skip, onScopeChange: scope && 'renumber' };
  const format = { format: 'N-%i', startValue: 1, valueColumn: hasValue ? 'serial' : undefined };
  return [declared, isText ? UniqueNumber({ ...options, ...format }) : AttrSequence(options)];
}

function addRelation(owner, target, relation) {
  const { kind, inverse, keyColumn, loading, cascades, inverseCascades } = relation;
  const [Owning, Inverse, join] = {
    'many-to-one': [orm.ManyToOne, orm.OneToMany, orm.JoinColumn()],
    'one-to-one': [orm.OneToOne, orm.OneToOne, orm.JoinColumn()],
    'many-to-many': [orm.ManyToMany, orm.ManyToMany, orm.JoinTable()],
  }[kind];
  const isLazy = loading === 'lazy';
  const options = {
    lazy: isLazy,
    eager: loading === 'eager',
    cascade: cascades && ['insert', 'update'],
    onDelete: kind === 'many-to-many' ? 'CASCADE' : relation.onDelete,
    orphanedRowAction: relation.orphans,
  };
  decorate(owner.Class, { [target.name]: [Owning(() => target.Class, inverse, options), join] });
  const isScope = owner.number?.parent === relation;
  const isList = kind === 'many-to-many';
  owner.links.push({ property: target.name, target, isList, isLazy, keyColumn, cascades, isScope });

  if (keyColumn) {
    const uuid = isPostgres ? orm.Column({ type: 'uuid', ...nullable }) : text(nullable);
    decorate(owner.Class, { [keyColumn]: target.key === 'uuid' ? uuid : int(nullable) });
  }
  if (!inverse) return;
  const cascade = inverseCascades && ['insert', 'update'];
  decorate(target.Class, { [inverse]: Inverse(() => owner.Class, target.name, { cascade }) });
  target.links.push({
    property: inverse,
    target: owner,
    isList: kind !== 'one-to-one',
    cascades: inverseCascades,
    isScope,
  });
}

function addTree(kind) {
  const { Class, tree } = kind;
  if (tree === 'adjacency-list') {
    decorate(Class, { parent: orm.ManyToOne(() => Class, { onDelete: 'SET NULL' }) });
  } else {
    orm.Tree(tree)(Class);
    decorate(Class, {
      parent: orm.TreeParent({ onDelete: 'CASCADE' }),
      children: orm.TreeChildren(),
    });
  }
  kind.links.push({ property: 'parent', target: kind, isTree: true });
}

function addSubclass(kind) {
  const column = { type: isSqlite ? 'text' : 'varchar', name: 'kind' };
  orm.TableInheritance({ column })(kind.Class);
  kind.Subclass = namedClass(`${kind.name}Special`, kind.Class);
  decorate(kind.Subclass, { extra: text(nullable) });
  orm.ChildEntity()(kind.Subclass);
}
