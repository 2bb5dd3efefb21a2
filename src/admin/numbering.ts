import type { DataSource, EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { declareUniqueNumber } from '../decorators/declare';
import { OptionReader } from '../decorators/option-reader';
import { invalidArgument, unknownSeries } from '../errors/admin-errors';
import { PropertySubject } from '../errors/subject';
import { show } from '../errors/wording';
import { requireAgreement } from '../series/binding/agreement';
import { bindToName } from '../series/binding/bind';
import { introspect } from '../series/introspect';
import type { Series, TableSeries } from '../series/series';
import type { Runtime } from '../session/runtime/runtime';
import type { Session } from '../session/session';
import { audit } from './audit/audit';
import { check } from './check';
import { clear, clearScope } from './counters/clear';
import { findLast } from './counters/last';
import { asProperty, nextMany, peek } from './counters/next';
import { previewNext, rulesWith } from './counters/preview-rule';
import { setNext } from './counters/set-next';
import { sync } from './counters/sync';
import { importRows } from './import/import';
import { parse } from './parse/parse';
import { withSample, type Sample } from './reading/sample';
import { assign } from './rows/assign';
import { backfill } from './rows/backfill';
import { renumber } from './rows/renumber';
import type { NumberGenerator, NumberSeries, Numbering } from './types';
import { withSession } from './with-session';

type Use<Kind extends Series> = <Result>(
  work: (session: Session, series: Kind) => Promise<Result>,
) => Promise<Result>;

/**
 * Works with series directly, in the manager's transaction if it has one. It also works in a
 * migration, where TypeORM switches subscribers off.
 *
 * @example
 * ```ts
 * const findings = await numbering(dataSource).check();
 * ```
 */
export function numbering(source: EntityManager | DataSource): Numbering {
  if (
    typeof (source as Partial<DataSource> | undefined)?.createQueryBuilder !== 'function' ||
    'target' in source
  ) {
    throw invalidArgument(
      'numbering',
      'its argument is not an EntityManager or a DataSource',
      'Pass one, such as repository.manager',
    );
  }
  // Resolved at each use, so a series can be kept from before initialize().
  const using =
    <Kind extends Series>(find: (runtime: Runtime) => Kind): Use<Kind> =>
    (work) =>
      withSession(source, async (session) => {
        const series = find(session.runtime);
        await introspect(session, [series]);
        return work(session, series);
      });

  return {
    series(target, property) {
      const use = using((runtime) => findSeries(runtime, target, property));
      const series: NumberSeries<never, unknown> = {
        ...byHand(use),
        sync: () => use(sync),
        backfill: (options) => use((session, found) => backfill(session, found, options)),
        audit: (options) => use((session, found) => audit(session, found, options)),
        assign: ((given: unknown) =>
          use(async (session, found) => {
            const numbers = await assign(session, found, [given].flat());
            return Array.isArray(given) ? numbers : numbers[0];
          })) as never,
        import: (rows, options) =>
          use((session, found) => importRows(session, found, rows, options)) as never,
        renumber: (sample, options) =>
          use((session, found) =>
            withSample(session, found, sample, (read) => renumber(session, read, options)),
          ),
      };
      return series as never;
    },

    generator(name, options) {
      const subject = `generator ${show(name)}`;
      if (typeof name !== 'string' || (options?.generator ?? name) !== name) {
        throw invalidArgument(
          subject,
          'it needs exactly one name',
          'Pass the name as text, and no generator option',
        );
      }
      const declaration = declareUniqueNumber(subject, undefined, { ...options, generator: name });
      return byHand(
        using((runtime) => {
          runtime.findTables(subject);
          const series = bindToName(
            subject,
            name,
            declaration,
            runtime.settings,
            runtime.catalog.sourcesOf(name),
          );
          requireAgreement(series, series.sources);
          return series;
        }),
      ) as NumberGenerator;
    },

    check: () => withSession(source, check),
    async clear(...given: unknown[]) {
      if (!isNoSample(given[0]))
        throw invalidArgument(
          'numbering',
          'its clear() forgets every series, and takes no argument',
          'Use series(…).clear(sample) for one scope',
        );
      await withSession(source, (session) => clear(session, 'typeorm-numbering'));
    },
  };
}

function byHand<Kind extends Series>(use: Use<Kind>): NumberGenerator<unknown, unknown> {
  const sampling = <Result>(
    given: unknown,
    work: (session: Session, sample: Sample) => Promise<Result>,
  ) =>
    use((session, series) => withSample(session, series, given, (sample) => work(session, sample)));
  const many = (count: number, given: unknown) =>
    sampling(given, (session, sample) => nextMany(session, sample, count));
  return {
    next: async (given) => (await many(1, given))[0],
    nextMany: many,
    peek: (given) => sampling(given, peek),
    preview: (rule, given) =>
      use((session, series) => {
        const rules = rulesWith(session, series, rule);
        return withSample(session, series, given, (sample) => previewNext(session, sample), rules);
      }),
    last: (given) =>
      sampling(given, async (session, sample) => {
        const text = await findLast(session, sample);
        return text === null ? null : asProperty(sample.series, text);
      }),
    setNext: (value, given, flags) =>
      sampling(given, async (session, sample) => {
        const options = new OptionReader(sample.series.subject, flags, invalidArgument);
        const force = options.flag('force');
        options.refuseOthers('setNext');
        await setNext(session, sample, value, { force });
      }),
    parse: (text, given) => use((session, series) => parse(session, series, text, given)),
    clear: (...given: unknown[]) =>
      use((session, series) =>
        isNoSample(given[0])
          ? clear(session, series.subject, series.name)
          : clearScope(session, series, given[0]),
      ),
  };
}

/**
 * `clear` may serve as a test runner's hook. Some runners pass a function to that, and Jest waits
 * for a callback if it declares a parameter, so both `clear` methods take a rest parameter.
 */
const isNoSample = (given: unknown) => given === undefined || typeof given === 'function';

function findSeries(
  { dataSource, catalog }: Runtime,
  target: unknown,
  property: string,
): TableSeries {
  const entity = target as EntityTarget<ObjectLiteral>;
  if (!dataSource.hasMetadata(entity)) {
    const name = typeof target === 'function' ? target.name : show(target);
    throw unknownSeries(
      new PropertySubject(name, property),
      'the DataSource has no such entity',
      'Add it to entities',
    );
  }
  const metadata = dataSource.getMetadata(entity);
  const all = catalog.seriesOf(metadata);
  const found = all.find(({ column }) => column.metadata.propertyPath === property);
  if (found) return found;
  const names = all.map(({ column }) => column.metadata.propertyPath).join(' or ');
  throw unknownSeries(
    new PropertySubject(metadata.name, property),
    'it is not numbered',
    names ? `Use ${names}` : 'Add @UniqueNumber or @AttrSequence to it',
  );
}
