import { withoutTrailingSpaces, type CollationKeys, type Dialect, type Queries } from '../dialect';

export const readCollation: Dialect['readCollation'] = async (db, _table, _name, column) => {
  if (column.collation) return readLooseCollation(db, column.collation);
  if (column.type === 'citext') return inDatabase('lower(one)');
  // The catalog has spelt the type, quotes and all.
  if (!column.isText) return inDatabase(`CAST(CAST(one AS ${column.type}) AS text)`);
  return column.isPadded ? (_, texts) => texts.map(withoutTrailingSpaces) : null;
};

const inDatabase =
  (expression: string): CollationKeys =>
  async (db, texts) => {
    const rows = await db.rows<{ folded: string }>(
      (bind) =>
        `SELECT ${expression} AS folded FROM unnest(${bind(texts)}::text[])
         WITH ORDINALITY AS given(one, place) ORDER BY place`,
    );
    return rows.map((row) => row.folded);
  };

/** PostgreSQL does not reveal ICU sort keys, so ask what the collation ignores and drop that. */
async function readLooseCollation(db: Queries, quotedCollation: string): Promise<CollationKeys> {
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
