import {
  getMetadataArgsStorage,
  type DataSource,
  type EntityMetadata,
  type EntitySchema,
} from 'typeorm';
import type { Declaration } from '../../decorators/declaration';
import { declarationOf, registry } from '../../decorators/registry';
import { invalidDeclaration } from '../../errors/setup-errors';
import { PropertySubject } from '../../errors/subject';

export interface PathDeclaration {
  declaration: Declaration;
  path: string;
  /** The path of the embedded object that carries the decorator, with its dot. */
  prefix: string;
}

/** What applies to an entity. A subclass overrides its base, and an entity its embedded classes. */
export function declarationsOf(
  dataSource: DataSource,
  metadata: EntityMetadata,
  defaultProperty: string,
): PathDeclaration[] {
  const byPath = new Map<string, PathDeclaration>();
  function add(declarations: Declaration[], prefix = ''): void {
    const seen = new Set<string>();
    for (const declaration of declarations) {
      const path = prefix + (declaration.property ?? defaultProperty);
      if (seen.has(path)) {
        throw invalidDeclaration(
          new PropertySubject(metadata.name, path),
          'it is declared twice',
          'Keep one declaration',
        );
      }
      seen.add(path);
      byPath.set(path, { declaration, path, prefix });
    }
  }

  const classes = lineage(metadata.target);
  const cut = classes.findLastIndex(registry.isUnnumbered);
  const inherited: unknown[] = classes.slice(0, Math.max(0, cut));
  for (const { type, propertyPath, embeddedMetadataTree } of metadata.allEmbeddeds) {
    if (inherited.some((one) => embeds(one, embeddedMetadataTree[0]?.propertyName))) continue;
    for (const one of lineage(type))
      add(registry.entriesOf(one).map(declarationOf), `${propertyPath}.`);
  }
  for (const one of classes.slice(inherited.length))
    add(registry.entriesOf(one).map(declarationOf));
  if (metadata.parentEntityMetadata && cut < 0)
    add(namedDeclarations(dataSource, metadata.parentEntityMetadata.name));
  add(namedDeclarations(dataSource, metadata.name));
  return [...byPath.values()];
}

function embeds(target: unknown, property: string | undefined): boolean {
  return getMetadataArgsStorage().embeddeds.some(
    (one) => one.target === target && one.propertyName === property,
  );
}

function lineage(target: unknown): object[] {
  return typeof target === 'function' ? [...lineage(Object.getPrototypeOf(target)), target] : [];
}

/** Two DataSources may each have their own EntitySchema of one name. */
function namedDeclarations({ options }: DataSource, name: string): Declaration[] {
  const listed = Object.values(options.entities ?? []).find(
    (entity) => (entity as Partial<EntitySchema>).options?.name === name,
  );
  return registry
    .entriesOf(name)
    .filter(({ schema }) => !schema || !listed || schema === listed)
    .map(declarationOf);
}
