import type { DataSource, EntityMetadata, QueryBuilder, QueryResult, QueryRunner } from 'typeorm';
import { seamBroken } from '../../errors/setup-errors';
import { Statement, type WriteBuilder } from '../statement';
import { withQuery, type Query } from './runners';
import { collect, type Bearer } from './tickets';
import { callingThrough, firstTimes, wrapMethod, wrappingResults } from './wrap';

type Builder = QueryBuilder<object>;
type Create = (...args: unknown[]) => Builder;

export interface Writes<Row extends Bearer> {
  concerns(metadata: EntityMetadata): boolean;
  /** TypeORM is about to use the runner. */
  uses(runner: QueryRunner): void;
  /** Runs in place of the builder's statement. */
  write(statement: Statement, rows: [Row, object][]): Promise<QueryResult>;
}

const isNew = firstTimes();

/**
 * Seam "builders": every INSERT and UPDATE, those of `save()` too, comes from a builder that
 * descends from the DataSource's `createQueryBuilder()`.
 */
export function aroundWrites<Row extends Bearer>(
  dataSource: DataSource,
  writes: Writes<Row>,
): void {
  const followed =
    (create: Create): Create =>
    (...args) =>
      follow(create.apply(dataSource, args));

  function follow(builder: Builder): Builder {
    if (!isNew(builder)) return builder;
    for (const wrap of derivings) wrap(builder);
    if (/^(insert|update)$/.test(builder.expressionMap.queryType)) {
      wrapMethod(builder, 'execute', (run) => {
        const { mainAlias } = builder.expressionMap;
        const isOurs = mainAlias?.hasMetadata && writes.concerns(mainAlias.metadata);
        return isOurs ? execute(dataSource, builder as WriteBuilder, run, writes) : run();
      });
    }
    return builder;
  }
  const derivings = DERIVING.map((name) => wrappingResults(name, follow));

  let current = followed(callingThrough(dataSource, 'createQueryBuilder') as Create);
  // typeorm-transactional assigns a method of its own, which does not call the one that was there.
  Object.defineProperty(dataSource, 'createQueryBuilder', {
    configurable: true,
    get: () => current,
    set: (create: Create) => (current = followed(create)),
  });
}

const DERIVING = ['insert', 'update', 'clone', 'createQueryBuilder'] as const;

/** What `execute()` is given for its SQL, which can be built only when the numbers are known. */
const unbuilt = (): [string, unknown[]] => ['', []];

/**
 * Seam "statement": `execute()` runs the hooks, builds its SQL with `getQueryAndParameters()`, and
 * sends that through the builder's runner.
 */
async function execute<Row extends Bearer>(
  dataSource: DataSource,
  builder: WriteBuilder,
  run: () => Promise<unknown>,
  writes: Writes<Row>,
): Promise<unknown> {
  const host = builder as unknown as { queryRunner: QueryRunner | undefined };
  const given = host.queryRunner;
  const runner = given ?? dataSource.createQueryRunner();
  writes.uses(runner);
  const build = callingThrough(builder, 'getQueryAndParameters');
  const statement = new Statement(builder, runner, build, !given);
  const collectRows = () => collect<Row>(statement.metadata, statement.values);
  // Those of `save()` come out now, so that another library's `execute()` finds none.
  const saved = statement.isDirect ? undefined : collectRows();
  let written: Promise<QueryResult> | undefined;

  const query: Query = (sql, parameters, isStructured) => {
    if (written || !isStructured) return (runner.query as Query)(sql, parameters, isStructured);
    builder.getQueryAndParameters = build;
    written = writes.write(statement, saved ?? collectRows());
    return statement.answer(written);
  };
  host.queryRunner = withQuery(runner, query);
  builder.getQueryAndParameters = unbuilt;
  try {
    const result = await run();
    if (!written && saved?.length) throw seamBroken(statement.metadata.name, 'statement');
    await written;
    return result;
  } finally {
    host.queryRunner = given;
    builder.getQueryAndParameters = build;
    if (!given) await runner.release();
  }
}
