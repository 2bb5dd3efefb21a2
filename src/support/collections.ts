export type NonEmpty<Item> = [Item, ...Item[]];

export function isNonEmpty<Item>(items: readonly Item[]): items is NonEmpty<Item> {
  return items.length > 0;
}

interface Lookup<Key, Value> {
  get(key: Key): Value | undefined;
  set(key: Key, value: Value): unknown;
}

export function getOrCreate<Key, Value>(
  map: Lookup<Key, Value>,
  key: Key,
  create: () => NoInfer<Value>,
): Value {
  const known = map.get(key);
  if (known !== undefined) return known;
  const created = create();
  map.set(key, created);
  return created;
}

export function groupBy<Item, Key>(
  items: Iterable<Item>,
  keyOf: (item: Item) => Key,
): Map<Key, NonEmpty<Item>> {
  const groups = new Map<Key, NonEmpty<Item>>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** As `groupBy`, without the keys. Most calls have one item, for which a Map would show in the benchmark. */
export function groupsOf<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => unknown,
): NonEmpty<Item>[] {
  if (isNonEmpty(items) && items.length === 1) return [[items[0]]];
  return [...groupBy(items, keyOf).values()];
}

export function* chunks<Item>(items: readonly Item[], size: number): Generator<NonEmpty<Item>> {
  for (let start = 0; start < items.length; start += size) {
    const chunk = items.slice(start, start + size);
    if (isNonEmpty(chunk)) yield chunk;
  }
}

/** Does what `flat()` does, which is several times slower. */
export function joined<Item>(lists: readonly (readonly Item[])[]): Item[] {
  const items: Item[] = [];
  for (const list of lists) for (const item of list) items.push(item);
  return items;
}

/** Pairs up two lists that have one length. */
export function zip<A, B>(first: readonly A[], second: readonly B[]): [A, B][] {
  return first.map((item, index) => [item, second[index] as B]);
}

export function ascending<T extends string | number | bigint>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** For lists so short that a Set would cost more to create than it saves. */
export function addOnce<Item>(items: Item[], item: Item): void {
  if (!items.includes(item)) items.push(item);
}

/** For lists that are kept by the thousand, and are mostly short. `push()` would make room for 17 items. */
export function appended<Item>(items: Item[] | undefined, item: Item): Item[] {
  if (!items) return [item];
  if (isNonEmpty(items) && items.length === 1) return [items[0], item];
  items.push(item);
  return items;
}

export function remove<Item>(items: Item[], item: Item): void {
  const at = items.indexOf(item);
  if (at < 0) return;
  if (at === items.length - 1) items.pop();
  else items.splice(at, 1);
}
