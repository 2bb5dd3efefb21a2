import type { DataSource, EntityMetadata } from 'typeorm';
import type { Settings } from '../../decorators/settings';
import { NumberingError } from '../../errors/numbering-error';
import { ascending, groupBy, groupsOf } from '../../support/collections';
import type { TableSeries } from '../series';
import { requireAgreement } from './agreement';
import { bindToEntity } from './bind';
import { declarationsOf } from './declarations-of';
import { refuseRepeats } from './repeats';
import { refuseSharedValueColumns } from './value-columns';

const NONE: readonly TableSeries[] = [];

/** Every series of one DataSource. A bad declaration fails its own entity's writes, not all. */
export class SeriesCatalog {
  readonly faults = new Map<EntityMetadata, NumberingError>();
  /** Whether any series has a callback that is given an entity manager. */
  readonly callsBack: boolean;
  private readonly byEntity = new Map<EntityMetadata, TableSeries[]>();
  private readonly byName = new Map<string, TableSeries[]>();
  private readonly parents = new Set<EntityMetadata>();

  constructor(
    private readonly dataSource: DataSource,
    settings: Settings,
  ) {
    const brokenGenerators = new Map<string | undefined, NumberingError>();
    for (const metadata of dataSource.entityMetadatas) {
      if (metadata.tableType === 'view') continue;
      this.attempt(metadata, () => {
        const placed = declarationsOf(dataSource, metadata, settings.column);
        const fault = this.attempt(metadata, () => {
          const series = placed.map((one) => bindToEntity(dataSource, settings, metadata, one));
          refuseSharedValueColumns(series);
          noteSharedDates(series);
          if (series.length > 0) this.byEntity.set(metadata, series);
        });
        if (fault) for (const one of placed) brokenGenerators.set(one.declaration.generator, fault);
      });
    }

    const all = [...this.byEntity.values()].flat();
    this.callsBack = all.some(({ declaration }) => declaration.onNumbered || declaration.perScope);
    partNamesakes(all, dataSource.driver.database);
    for (const [name, sharing] of groupBy(all, (one) => one.name)) {
      const sources = this.tablesOf(sharing);
      this.byName.set(name, sources);
      for (const series of sharing) {
        series.sources = sources;
        this.noteParents(series);
        this.attempt(series.metadata, () => {
          // Without one of its tables, a generator would continue after too low a number.
          const broken = brokenGenerators.get(name);
          if (broken) throw broken;
          requireAgreement(series, sharing);
          refuseRepeats(series);
        });
      }
    }
  }

  seriesOf(metadata: EntityMetadata): readonly TableSeries[] {
    const fault = this.faults.get(metadata);
    if (fault) throw fault;
    return this.uncheckedSeriesOf(metadata);
  }

  /** As `seriesOf`, but it does not throw for an entity with a bad declaration. */
  uncheckedSeriesOf(metadata: EntityMetadata): readonly TableSeries[] {
    return this.byEntity.get(metadata) ?? NONE;
  }

  numbers(metadata: EntityMetadata): boolean {
    return this.byEntity.has(metadata) || this.faults.has(metadata);
  }

  /** Whether writing this entity is numbered, or may decide the scope of a row that is. */
  concerns(metadata: EntityMetadata): boolean {
    return this.numbers(metadata) || this.parents.has(metadata);
  }

  sourcesOf(name: string): readonly TableSeries[] {
    return this.byName.get(name) ?? NONE;
  }

  /** One series for each numbered column whose declaration is sound. */
  sources(): TableSeries[] {
    const all = [...this.byName.values()].flat().filter((one) => !this.faults.has(one.metadata));
    return all.sort((a, b) => ascending(String(a.subject), String(b.subject)));
  }

  private attempt(metadata: EntityMetadata, work: () => void): NumberingError | undefined {
    try {
      work();
      return undefined;
    } catch (error) {
      if (!(error instanceof NumberingError)) throw error;
      this.faults.set(metadata, error);
      return error;
    }
  }

  private noteParents({ scope }: TableSeries): void {
    for (const { column } of scope) {
      const parent = column.relationMetadata?.inverseEntityMetadata;
      if (parent) for (const one of [parent, ...parent.childEntityMetadatas]) this.parents.add(one);
    }
  }

  /** The types of one table that inherit one declaration are read as one. */
  private tablesOf(sharing: TableSeries[]): TableSeries[] {
    const byDepth = sharing.toSorted(
      (a, b) =>
        ascending(a.columnPath, b.columnPath) ||
        a.metadata.inheritanceTree.length - b.metadata.inheritanceTree.length,
    );
    return groupsOf(byDepth, (one) => one.columnPath).flatMap((inColumn) =>
      groupsOf(inColumn, (one) => one.declaration).map((types) => {
        const [first] = types;
        const { tablePath, discriminatorColumn } = first.metadata;
        const inTable = this.dataSource.entityMetadatas.filter(
          (one) => one.tablePath === tablePath,
        );
        if (discriminatorColumn && types.length < inTable.length) {
          first.discriminators = types.map((one) => String(one.metadata.discriminatorValue));
        }
        return first;
      }),
    );
  }
}

function noteSharedDates(ofEntity: TableSeries[]): void {
  for (const series of ofEntity) {
    const date = series.dateColumn?.metadata;
    series.sharesDate =
      date?.isPrimary ||
      ofEntity.some(
        (other) =>
          (other !== series && date !== undefined && other.dateColumn?.metadata === date) ||
          other.scope.some(({ column }) => column === date),
      );
  }
}

/** Tables of one name in several databases get a generator each. A table without a namesake keeps its own. */
function partNamesakes(all: TableSeries[], ownDatabase: string | undefined): void {
  const unnamed = all.filter(({ declaration }) => declaration.generator === undefined);
  for (const [name, alike] of groupBy(unnamed, (one) => one.name)) {
    if (new Set(alike.map(({ columnPath }) => columnPath)).size === 1) continue;
    const away = alike.filter(({ metadata }) => (metadata.database ?? ownDatabase) !== ownDatabase);
    for (const series of away) {
      series.name = `${series.metadata.database}.${name}`;
      series.former = { name, isInUse: away.length < alike.length };
    }
  }
}
