/** A shallow copy of the same class, with these changes. */
export function copyOf<Source extends object>(source: Source, changes: Partial<Source>): Source {
  const blank = Object.create(Object.getPrototypeOf(source) as object) as Source;
  return Object.assign(blank, source, changes);
}

/** The nearest comes first. */
export function prototypesOf(object: object): object[] {
  const prototype = Object.getPrototypeOf(object) as object | null;
  return prototype ? [prototype, ...prototypesOf(prototype)] : [];
}
