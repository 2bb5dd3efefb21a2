/**
 * State that lives and dies with another object. A WeakMap would do, but it keeps short-lived
 * values through the young collections, and TypeORM makes a query runner for every save.
 */
export class Attachment<Owner extends object, Value> {
  private readonly key = Symbol('typeorm-numbering');

  get(owner: Owner): Value | undefined {
    return (owner as Record<symbol, Value | undefined>)[this.key];
  }

  set(owner: Owner, value: Value): Value {
    return ((owner as Record<symbol, Value>)[this.key] = value);
  }
}
