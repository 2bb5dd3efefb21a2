export type Control =
  | { kind: 'begin' | 'commit' | 'rollback' }
  | { kind: 'savepoint' | 'release' | 'rollback-to'; name: string };

const CONTROL =
  /^\s*(BEGIN|START\s+TRANSACTION|COMMIT|END|ROLLBACK|ABORT|SAVEPOINT|RELEASE)\b([^;]*);?\s*$/i;

/** Read from the SQL, because TypeORM's hooks do not say which level ends, and raw SQL has none. */
export function controlStatement(sql: string): Control | undefined {
  if (sql === 'COMMIT') return { kind: 'commit' };
  const match = CONTROL.exec(sql);
  if (!match) return undefined;
  const [, verb = '', rest = ''] = match;
  const name = (/\S*$/.exec(rest.trim())?.[0] ?? '').replace(/["`']/g, '').toLowerCase();
  switch (verb.toUpperCase()) {
    case 'COMMIT':
    case 'END':
      return { kind: 'commit' };
    case 'ROLLBACK':
    case 'ABORT':
      return /\bTO\b/i.test(rest) ? { kind: 'rollback-to', name } : { kind: 'rollback' };
    case 'SAVEPOINT':
      return { kind: 'savepoint', name };
    case 'RELEASE':
      return { kind: 'release', name };
    default:
      return { kind: 'begin' };
  }
}
