import type { DataSource, EntityMetadata } from 'typeorm';
import type { Declaration } from '../../decorators/declaration';
import type { Settings } from '../../decorators/settings';
import { invalidDeclaration } from '../../errors/setup-errors';
import { PropertySubject, type Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { dialectFor } from '../../store/dialects/dialect-for';
import { findTables } from '../../store/tables';
import type { Column } from '../../typeorm/compat';
import { DateColumn } from '../columns/date-column';
import { NumberColumn, requireDigits } from '../columns/number-column';
import { ScopeColumn } from '../columns/scope-column';
import { plainField } from '../columns/scope-field';
import { asDeclared } from '../columns/shape';
import { ValueColumn } from '../columns/value-column';
import type { Series, TableSeries } from '../series';
import type { PathDeclaration } from './declarations-of';
import { requireValueColumn } from './value-columns';

export function bindToEntity(
  dataSource: DataSource,
  settings: Settings,
  metadata: EntityMetadata,
  { declaration, path, prefix }: PathDeclaration,
): TableSeries {
  const subject = new PropertySubject(metadata.name, path);
  const { driver, options } = dataSource;
  const dialect = dialectFor(subject, options.type);
  findTables(subject, dataSource, dialect);

  const target = numberColumnOf(subject, metadata, path);
  // Inside an embedded object, a name means that object's own property if it has one.
  const findScope = (name: string) =>
    scopeColumns(metadata, prefix + name) ?? scopeColumns(metadata, name);
  const { names, common } = withSettings(subject, declaration, settings, !!findScope('daily'));
  const scope = names.flatMap((name) => {
    const columns = findScope(name);
    if (!columns || columns.includes(target)) {
      const fix = 'Name another column, an embedded object or a many-to-one relation';
      throw invalidDeclaration(subject, `${show(name)} cannot be its scope`, fix);
    }
    const nameOf = (column: Column) => (columns.length > 1 ? column.propertyPath : name);
    return columns.map(
      (column) => new ScopeColumn(subject, nameOf(column), metadata, column, driver, dialect),
    );
  });

  const findColumn = (name: string) =>
    columnAt(metadata, prefix + name) ?? columnAt(metadata, name);
  const { date, valueColumn: valueName } = declaration;
  const dateColumn = date === undefined ? undefined : findColumn(date);
  const valueColumn =
    valueName === undefined
      ? undefined
      : requireValueColumn(subject, valueName, findColumn(valueName), target);
  const column = new NumberColumn(subject, target, driver, dialect);
  const series: TableSeries = {
    ...common,
    name: declaration.generator ?? defaultGeneratorOf(dataSource, metadata, target),
    metadata,
    scope,
    column,
    columnPath: column.path,
    valueColumn: valueColumn && new ValueColumn(subject, valueColumn, driver, dialect),
    dateColumn:
      dateColumn &&
      new DateColumn(subject, dateColumn, common.timeZone, driver, {
        shape: asDeclared(driver, dialect, dateColumn),
      }),
    autoIncrementKey: metadata.primaryColumns.find(
      (one) => one.isGenerated && one.generationStrategy !== 'uuid',
    ),
    sources: [],
  };
  if (series.column.range) requireDigits(series);
  if (declaration.chronological && !dateColumn)
    throw invalidDeclaration(
      subject,
      `it is chronological, but ${show(date)} is not a column`,
      'Name a column with date',
    );
  return series;
}

function columnAt({ columns }: EntityMetadata, path: string): Column | undefined {
  return columns.find((column) => column.propertyPath === path && !column.isVirtualProperty);
}

function numberColumnOf(subject: Subject, metadata: EntityMetadata, path: string): Column {
  const column = columnAt(metadata, path);
  if (!column)
    throw invalidDeclaration(subject, 'it is not a column', 'Add @Column() to the property');
  if (!column.isInsert || column.isGenerated || column.generatedType) {
    const fix = 'Make it a plain column, without insert: false or a generated value';
    throw invalidDeclaration(subject, 'its column is left to the database', fix);
  }
  return column;
}

/** This name is part of the stored key of every counter. */
function defaultGeneratorOf(
  { options }: DataSource,
  metadata: EntityMetadata,
  column: Column,
): string {
  const hasOwnSchema =
    metadata.schema && metadata.schema !== (options as { schema?: string }).schema;
  const tableName = (metadata.parentEntityMetadata ?? metadata).tableNameWithoutPrefix;
  return `${hasOwnSchema ? `${metadata.schema}.` : ''}${tableName}.${column.databaseName}`;
}

/** Binds a generator without a table. It spells its scope as the entities of the same generator do. */
export function bindToName(
  subject: Subject,
  name: string,
  declaration: Declaration,
  settings: Settings,
  sources: readonly TableSeries[],
): Series {
  const { names, common } = withSettings(subject, declaration, settings, false);
  const scope = names.map((one, at) => plainField(subject, one, sources[0]?.scope[at]));
  return { ...common, name, scope, sources };
}

export function withSettings(
  subject: Subject,
  declaration: Declaration,
  settings: Settings,
  hasDailyProperty: boolean,
) {
  const { format, values, scope, reset, isUniqueNumber } = declaration;
  const isDaily = isUniqueNumber && !hasDailyProperty && scope.includes('daily');
  if (isDaily && reset && reset !== 'daily') {
    throw invalidDeclaration(
      subject,
      `scope: 'daily' contradicts reset: '${reset}'`,
      'Keep one of them',
    );
  }
  const printed = [format, ...declaration.formerFormats].flatMap(({ fieldPaths }) => fieldPaths);
  return {
    names: isDaily ? scope.filter((name) => name !== 'daily') : scope,
    common: {
      subject,
      declaration,
      format,
      fieldPaths: [...new Set([...printed, ...(declaration.perScope?.fields ?? [])])],
      reset: isDaily ? ('daily' as const) : reset,
      timeZone: declaration.timeZone ?? settings.timeZone,
      waitsForCommit: declaration.assign === 'commit' && !settings.forTests,
      values:
        values.type === 'random'
          ? values
          : {
              ...values,
              start: values.start ?? settings.startAt,
              cache: settings.forTests ? undefined : values.cache,
            },
    },
  };
}

function scopeColumns(metadata: EntityMetadata, path: string): Column[] | undefined {
  const relation = metadata.findRelationWithPropertyPath(path);
  if (relation) return relation.isWithJoinColumn ? relation.joinColumns : undefined;
  const embedded = metadata.findEmbeddedWithPropertyPath(path);
  if (embedded) return embedded.columnsFromTree.length > 0 ? embedded.columnsFromTree : undefined;
  const column = columnAt(metadata, path);
  return column && [column];
}
