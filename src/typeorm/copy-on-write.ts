import type { EntityMetadata } from 'typeorm';

type Embedding = Pick<EntityMetadata, 'embeddeds'>;

/**
 * An object that reads as `source` does, and keeps to itself what is set on it. A copy would not
 * do, because an entity's getters may read private fields.
 */
export function copyOnWrite(source: object, { embeddeds }: Embedding): object {
  const changes = new Map<string | symbol, unknown>();

  function read(name: string | symbol): unknown {
    if (changes.has(name)) return changes.get(name);
    const value: unknown = Reflect.get(source, name);
    const embedded = embeddeds.find(({ propertyName }) => propertyName === name);
    if (!embedded || typeof value !== 'object' || value === null) return value;
    changes.set(name, copyOnWrite(value, embedded));
    return changes.get(name);
  }

  // A proxy of the source itself could not differ from it, if the source is frozen.
  return new Proxy(
    {},
    {
      get: (_blank, name) => read(name),
      set(_blank, name, value) {
        changes.set(name, value);
        return true;
      },
      has: (_blank, name) => changes.has(name) || name in source,
      getOwnPropertyDescriptor(_blank, name) {
        const described = changes.has(name)
          ? { value: changes.get(name), writable: true, enumerable: true }
          : Reflect.getOwnPropertyDescriptor(source, name);
        return described && { ...described, configurable: true };
      },
      ownKeys: () => [...new Set([...Reflect.ownKeys(source), ...changes.keys()])],
      getPrototypeOf: () => Reflect.getPrototypeOf(source),
    },
  );
}
