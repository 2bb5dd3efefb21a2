import type { Dice } from '../../support/dice';

/** The objects that an application holds. Several may stand for one row, so some are stale. */
export class Objects {
  readonly held = [];
  private serial = 0;

  constructor(
    private readonly dice: Dice,
    private readonly kinds,
  ) {}

  kindOf(object) {
    return this.kinds.find(({ Class }) => object instanceof Class);
  }

  hold(object) {
    this.held.push(object);
    return object;
  }

  /** An object that has been given a key, if there is one. */
  known(kind) {
    const all = this.held.filter((one) => one instanceof kind.Class && one.id !== undefined);
    return this.dice.pick(all.slice(-6));
  }

  /**
   * Whether an old copy's times differ from the stored ones would depend on the clock. A hidden number
   * always counts as changed, and TypeORM would write it back, which the model must keep it from.
   */
  forgetTimesAndHiddenNumbers(): void {
    const all = new Set(this.held);
    for (const object of all) {
      for (const value of Object.values(object).flat())
        if (value && typeof value === 'object') all.add(value);
      if (Object.isFrozen(object)) continue;
      delete object.createdAt;
      delete object.updatedAt;
      if (object.deletedAt) object.deletedAt = new Date(0);
      if (!this.kindOf(object)?.number?.isHidden) continue;
      delete object.number;
      delete object.serial;
      delete object.place?.number;
      delete object.place?.serial;
    }
  }

  word(): string {
    return `w${String(++this.serial).padStart(4, '0')}`;
  }

  /** A new object. With `depth`, it may bring new objects of its relations. */
  create(kind, depth = 0, { mayBeSubclass = true } = {}) {
    const { dice } = this;
    const Class = mayBeSubclass && kind.Subclass && dice.oneIn(2) ? kind.Subclass : kind.Class;
    const object = Object.assign(new Class(), { tag: this.word(), title: this.word() });
    if (kind.key === 'own') object.id = this.serial;
    Object.assign(object, this.values(kind, 2));
    for (const link of dice.some<(typeof kind.links)[0]>(kind.links, 2))
      this.relate(object, link, depth);
    return object;
  }

  /** Values for about one in `count` of a kind's plain columns. */
  values({ features, number }, count: number) {
    const { dice } = this;
    const orEmpty = (value) => dice.pick([value, value, value, null, undefined]);
    const all = {
      memo: orEmpty(this.word()),
      views: orEmpty(dice.below(9)),
      shop: orEmpty(1 + dice.below(2)),
      isDraft: orEmpty(dice.oneIn(2)),
      ...(number?.scope === 'isOpen' && { isOpen: dice.oneIn(2) }),
      ...(features.includes('default') && { status: this.word() }),
      ...(features.includes('hidden') && { secret: orEmpty(this.word()) }),
      ...(features.includes('transformer') && { price: orEmpty({ cents: dice.below(900) }) }),
      ...(features.includes('embedded') && { place: { city: orEmpty(this.word()) } }),
      ...(features.includes('readOnly') && { origin: this.word() }),
    };
    return Object.fromEntries(dice.some(Object.entries(all), count));
  }

  /** Changes some columns, or one relation, or both. */
  edit(object) {
    const { dice } = this;
    const kind = this.kindOf(object);
    if (Object.isFrozen(object)) return object;
    const link = dice.oneIn(2) ? dice.pick(kind.links) : undefined;
    if (link) this.relate(object, link, 1);
    if (link && dice.oneIn(2)) return object;
    const { place, ...values } = this.values(kind, 4);
    if (place) object.place = Object.assign(object.place ?? {}, place);
    // Now and then the database refuses the row.
    if (dice.oneIn(2)) object.title = dice.oneIn(12) ? null : this.word();
    return Object.assign(object, values);
  }

  /** A new object with the key of a stored one, and little else. */
  partial(object) {
    return Object.assign(new object.constructor(), { id: object.id });
  }

  private relate(object, link, depth: number) {
    const { dice } = this;
    const { property, target, isList, isLazy, keyColumn } = link;
    const other = () => {
      const isNew = link.cascades && depth > 0 && dice.oneIn(2);
      const one = isNew ? this.create(target, depth - 1) : this.known(target);
      // An older node as the parent keeps a tree free of cycles.
      return link.isTree && one && !(one.tag < object.tag) ? undefined : one;
    };
    let value;
    if (isList) value = [...new Set(dice.upTo(3, other))].filter(Boolean);
    else value = dice.oneIn(3) ? null : other();

    if (keyColumn && dice.oneIn(3)) object[keyColumn] = value && value.id;
    else if (isLazy) object[property] = Promise.resolve(value);
    else object[property] = value;
  }
}
