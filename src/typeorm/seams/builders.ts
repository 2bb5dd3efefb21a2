import type { DataSource, EntityMetadata, QueryBuilder, QueryResult, QueryRunner } from 'typeorm';
import { seamBroken } from '../../errors/setup-errors';
import { copyOf } from '../../support/objects';
import { Statement, type WriteBuilder } from '../statement';
import { withQuery, type Query } from './runners';
import { collectSentinels, holdsSentinel, type SentinelCell } from './sentinels';
import { callingThrough, firstTimes, wrapEvenIfReplaced, wrappingResults } from './wrap';

// TypeORM builds a statement's SQL right after its hooks, and offers no way to act in between. The
// numbers are not known by then. So `execute()` is given empty SQL and a stand-in for its query
// runner. When it sends that, the library takes over, and builds the real SQL once the numbers are
// in the values.

type Builder = QueryBuilder<object>;
type Executing = { execute: () => Promise<unknown> };

export interface Writes<Cell extends SentinelCell> {
  concerns(metadata: EntityMetadata): boolean;
  /** TypeORM is about to use the runner. */
  uses(runner: QueryRunner): void;
  /** Runs in place of the builder's statement. */
  write(statement: Statement, carried: { cell: Cell; values: object }[]): Promise<QueryResult>;
}

const isNew = firstTimes();

/**
 * Seam "builders": every INSERT and UPDATE, those of `save()` too, comes from a builder that
 * descends from the DataSource's `createQueryBuilder()`.
 */
export function aroundWrites<Cell extends SentinelCell>(
  dataSource: DataSource,
  writes: Writes<Cell>,
): void {
  function follow(builder: Builder): Builder {
    if (!isNew(builder)) return builder;
    for (const wrap of derivings) wrap(builder);
    if (/^(insert|update)$/.test(builder.expressionMap.queryType)) wrapExecute(builder);
    return builder;
  }
  const derivings = DERIVING.map((name) => wrappingResults(name, follow));

  function wrapExecute(builder: Builder): void {
    const own = Object.hasOwn(builder, 'execute') ? (builder as Executing).execute : undefined;
    const run = (target: Builder) =>
      (own ?? (Object.getPrototypeOf(target) as Executing).execute).call(target);
    function wrapper(this: Builder) {
      const { mainAlias } = this.expressionMap;
      if (!mainAlias?.hasMetadata || !writes.concerns(mainAlias.metadata)) return run(this);
      return execute(dataSource, standInFor(this as WriteBuilder), run, writes);
    }
    builder.execute = wrapper;
  }

  // typeorm-transactional assigns a method of its own, which does not call the one that was there.
  wrapEvenIfReplaced(dataSource, 'createQueryBuilder', follow);
}

const DERIVING = ['insert', 'update', 'clone', 'createQueryBuilder'] as const;

/** Each execution gets a builder of its own, because the caller may clone, change or execute theirs meanwhile. */
function standInFor(builder: WriteBuilder): WriteBuilder {
  const { expressionMap } = builder;
  const { callListeners, mainAlias, valuesSet } = expressionMap;
  const values = (Array.isArray(valuesSet) ? valuesSet[0] : valuesSet) as object | undefined;
  // The builders of `save()` are used once, and no caller sees them.
  if (!callListeners && mainAlias && holdsSentinel(mainAlias.metadata, values)) return builder;
  return copyOf(builder, {
    expressionMap: copyOf(expressionMap, {
      parameters: { ...expressionMap.parameters },
      locallyGenerated: {},
    }),
  });
}

/** What `execute()` is given for its SQL, which can be built only when the numbers are known. */
const unbuilt = (): [string, unknown[]] => ['', []];

/**
 * Seam "statement": `execute()` runs the hooks, builds its SQL with `getQueryAndParameters()`, and
 * sends that through the builder's runner.
 */
async function execute<Cell extends SentinelCell>(
  dataSource: DataSource,
  builder: WriteBuilder,
  run: (builder: Builder) => Promise<unknown>,
  writes: Writes<Cell>,
): Promise<unknown> {
  const host = builder as unknown as { queryRunner: QueryRunner | undefined };
  const given = host.queryRunner;
  const runner = given ?? dataSource.createQueryRunner();
  writes.uses(runner);
  const build = callingThrough(builder, 'getQueryAndParameters');
  const statement = new Statement(builder, runner, build, !given);
  // Those of `save()` come out now, so that another library's `execute()` finds none.
  const saved = statement.isDirect ? undefined : collectSentinels<Cell>(statement);
  let written: Promise<QueryResult> | undefined;

  const query: Query = (sql, parameters, isStructured) => {
    if (written || !isStructured) return (runner.query as Query)(sql, parameters, isStructured);
    builder.getQueryAndParameters = build;
    written = writes.write(statement, saved ?? collectSentinels<Cell>(statement));
    return statement.answer(written);
  };
  host.queryRunner = withQuery(runner, query);
  builder.getQueryAndParameters = unbuilt;
  try {
    const result = await run(builder);
    if (!written && saved?.length) throw seamBroken(statement.metadata.name, 'statement');
    await written;
    return result;
  } finally {
    if (!given) await runner.release();
  }
}
