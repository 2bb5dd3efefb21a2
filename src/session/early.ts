import type { QueryRunner } from 'typeorm';
import { glanceAt } from '../typeorm/effects';
import { Backlog } from './backlog';

// Most transactions number nothing. Until a pooled connection needs a session, this is all that it keeps.

const EARLY = Symbol('typeorm-numbering.backlog');
type Host = QueryRunner & { [EARLY]?: Backlog | null };

/** There is one from a BEGIN on. It is `null` after a COMMIT, and `undefined` before either. */
export function earlyBacklogOf(runner: Host): Backlog | null | undefined {
  return runner[EARLY];
}

/** Follows a statement that has succeeded. False if that takes more than a glance. */
export function followEarly(runner: Host, sql: string): boolean {
  const kind = glanceAt(sql);
  if (kind === 'plain') runner[EARLY]?.remove();
  else if (kind === 'commit') runner[EARLY] = null;
  else if (kind === 'begin') (runner[EARLY] ??= new Backlog()).remove();
  return kind !== undefined;
}
