/** A map that forgets what was used longest ago, so that a million scopes cost no more than a few. */
export class BoundedMap<Key, Value> {
  // Two generations: dropping the old one whole is far cheaper than evicting key by key.
  private recent = new Map<Key, Value>();
  private old = new Map<Key, Value>();

  constructor(private readonly generationSize = 10_000) {}

  get isEmpty(): boolean {
    return this.recent.size + this.old.size === 0;
  }

  get(key: Key): Value | undefined {
    const recent = this.recent.get(key);
    if (recent !== undefined) return recent;
    const old = this.old.get(key);
    if (old !== undefined) this.set(key, old);
    return old;
  }

  set(key: Key, value: Value): void {
    this.old.delete(key);
    this.recent.set(key, value);
    if (this.recent.size < this.generationSize) return;
    this.old = this.recent;
    this.recent = new Map();
  }

  delete(key: Key): void {
    this.recent.delete(key);
    this.old.delete(key);
  }
}
