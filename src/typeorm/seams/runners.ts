import type { DataSource, QueryRunner } from 'typeorm';
import { getOrCreate } from '../../support/collections';
import { prototypesOf } from '../../support/objects';
import { dataSourceOf } from '../compat';
import { wrapMethod } from './wrap';

export type Query = (sql: string, parameters?: unknown, isStructured?: boolean) => Promise<unknown>;

/** Seam "runners": the driver makes every query runner of its DataSource. */
export function onEachRunner({ driver }: DataSource, hear: (runner: QueryRunner) => void): void {
  wrapMethod(driver, 'createQueryRunner', (create, mode) => {
    const runner = create(mode);
    hear(runner);
    return runner;
  });
}

/** Marks a query hook that does nothing. */
export const IS_SILENT = Symbol('typeorm-numbering.silent');

/** Seam "query": every statement passes `query()`, those that begin and end transactions too. */
export class QuerySeam {
  private readonly own: Query | undefined;
  private readonly wrapper: unknown;
  /** The inherited method, once it has been found to be TypeORM's own. */
  private original: Query | undefined;

  constructor(
    private readonly runner: QueryRunner,
    around: Query,
  ) {
    const host = runner as { query: Query };
    this.own = Object.hasOwn(runner, 'query') ? host.query : undefined;
    host.query = around;
    this.wrapper = around;
  }

  /** Sends a statement without showing it to the library. */
  send(...args: Parameters<Query>): Promise<unknown> {
    return (this.own ?? this.inherited).apply(this.runner, args);
  }

  /** Whether another library has wrapped `query()` around this seam. */
  get isCovered(): boolean {
    return (this.runner as { query: unknown }).query !== this.wrapper;
  }

  /** Whether a statement runs foreign code, which may send statements of its own and wait for them. */
  get callsBack(): boolean {
    return !!this.own || this.isPatched || hasQueryHooks(this.runner);
  }

  private get isPatched(): boolean {
    const { inherited } = this;
    if (inherited !== this.original && isOriginal(inherited, this.runner))
      this.original = inherited;
    return inherited !== this.original;
  }

  private get inherited(): Query {
    return (Object.getPrototypeOf(this.runner) as { query: Query }).query;
  }
}

const originals = new WeakMap<Query, boolean>();

/**
 * TypeORM's own method is the only one in the runner's classes, and is part of its class's
 * definition, which no patch changes. Taking it for a patch would only cost time.
 */
function isOriginal(query: Query, runner: QueryRunner): boolean {
  return getOrCreate(originals, query, () => {
    const [owner, overridden] = prototypesOf(runner).filter((one) => Object.hasOwn(one, 'query'));
    return !overridden && String(owner?.constructor).includes(String(query));
  });
}

const speaks = (hook: unknown) => typeof hook === 'function' && !(IS_SILENT in hook);

function hasQueryHooks(runner: QueryRunner): boolean {
  return dataSourceOf(runner).subscribers.some(
    (one: { beforeQuery?: unknown; afterQuery?: unknown }) =>
      speaks(one.beforeQuery) || speaks(one.afterQuery),
  );
}

/** Seam "release": a runner gives its connection back only through `release()`. */
export function beforeRelease(runner: QueryRunner, work: () => Promise<unknown> | undefined): void {
  wrapMethod(runner, 'release', (release) => work()?.then(() => release()) ?? release());
}

/** The same runner in all but `query()`. */
export function withQuery(runner: QueryRunner, query: Query): QueryRunner {
  return new Proxy(runner, {
    get(_, key): unknown {
      if (key === 'query') return query;
      const value: unknown = Reflect.get(runner, key);
      return typeof value === 'function' && key !== 'constructor' ? value.bind(runner) : value;
    },
  });
}
