import { quoteTable } from '../sql';
import { withoutTrailingSpaces, type Dialect, type Folder, type Queries } from '../dialect';

export const folderOf: Dialect['folderOf'] = async (db, table, column) => {
  const [found] = await db.rows<{ type: string; loose: string | null }>(
    (bind) =>
      `SELECT COALESCE(base.typname, t.typname) AS type,
           CASE WHEN NOT c.collisdeterministic
             THEN format('%s.%I', c.collnamespace::regnamespace, c.collname) END AS loose
         FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
         LEFT JOIN pg_type base ON base.oid = t.typbasetype
         LEFT JOIN pg_collation c ON c.oid = a.attcollation
         WHERE a.attrelid = to_regclass(${bind(quoteTable(db.dialect, table))})
           AND a.attname = ${bind(column.databaseName)}`,
  );
  if (!found) return undefined;
  if (found.loose) return looseCollationFolder(db, found.loose);
  if (found.type === 'citext') return lowerInDatabase;
  return found.type === 'bpchar' ? (_, texts) => texts.map(withoutTrailingSpaces) : null;
};

const lowerInDatabase: Folder = async (db, texts) => {
  const rows = await db.rows<{ folded: string }>(
    (bind) =>
      `SELECT lower(one) AS folded FROM unnest(${bind(texts)}::text[])
       WITH ORDINALITY AS given(one, place) ORDER BY place`,
  );
  return rows.map((row) => row.folded);
};

/** PostgreSQL does not reveal ICU sort keys, so ask what the collation ignores and drop that. */
async function looseCollationFolder(db: Queries, quotedCollation: string): Promise<Folder> {
  const equal = (a: string, b: string) => `'${a}' = '${b}' COLLATE ${quotedCollation}`;
  const [ignores] = await db.rows<Record<'cases' | 'accents' | 'marks' | 'zeros', boolean>>(
    () =>
      `SELECT ${equal('a', 'A')} AS cases, ${equal('e', 'é')} AS accents,
         ${equal('ab', 'a-b')} AS marks, ${equal('1', '01')} AS zeros`,
  );
  return (_, texts) =>
    texts.map((text) => {
      let folded = text.normalize(ignores?.cases ? 'NFKD' : 'NFD').replace(/\p{Cf}/gu, '');
      if (ignores?.cases) folded = folded.toUpperCase().toLowerCase();
      if (ignores?.accents) folded = folded.replace(/\p{M}/gu, '');
      if (ignores?.marks) folded = folded.replace(/[\p{P}\s]/gu, '');
      return ignores?.zeros ? folded.replace(/(?<!\d)0+(?=\d)/g, '') : folded;
    });
}
