import { unknownSeries } from '../errors/admin-errors';
import type { SeriesCatalog } from '../series/binding/catalog';
import { introspect } from '../series/introspect';
import type { TableSeries } from '../series/series';
import type { Session } from '../session/session';

/** By `Entity.property`, by entity or by generator. No name means all. */
export async function selectSeries(session: Session, names: string[]): Promise<TableSeries[]> {
  const selected = seriesNamed(session.runtime.catalog, names);
  await introspect(session, selected);
  return selected;
}

function seriesNamed(catalog: SeriesCatalog, names: string[]): TableSeries[] {
  for (const [{ name }, fault] of catalog.faults) {
    if (names.length === 0 || names.some((one) => `${one}.`.startsWith(`${name}.`))) throw fault;
  }
  const all = catalog.sources();
  if (all.length === 0) {
    throw unknownSeries(
      'typeorm-numbering',
      'the DataSource has no numbered property',
      'Check its entities option',
    );
  }
  if (names.length === 0) return all;
  const selected = names.flatMap((name) => {
    const found = all.filter((series) =>
      [String(series.subject), series.metadata.name, series.name].includes(name),
    );
    if (found.length > 0) return found;
    throw unknownSeries(
      name,
      'there is no such series',
      `Use one of ${all.map(({ subject }) => subject).join(', ')}`,
    );
  });
  return [...new Set(selected)];
}

/** Work on a generator covers all its tables, so it is done once. */
export function onePerGenerator(all: TableSeries[]): TableSeries[] {
  return all.filter((series) => all.find(({ name }) => name === series.name) === series);
}

/** The values of `--scope name=value`. The name alone means NULL. */
export function scopeIn(pairs: string[] = []): Record<string, string | null> {
  return Object.fromEntries(
    pairs.map((pair) => {
      const at = pair.indexOf('=');
      return at < 0 ? [pair, null] : [pair.slice(0, at), pair.slice(at + 1)];
    }),
  );
}
