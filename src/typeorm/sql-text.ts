export type Flavor = 'postgres' | 'mysql' | 'sqlite';

const QUOTED_NAME = /"[^"]*"|`[^`]*`/.source;
const STANDARD_TEXT = /'[^']*'/.source;
const ESCAPED_TEXT = /'[^'\\]*(?:\\[^][^'\\]*)*'/.source;

/** All that can hide a keyword or a semicolon. A doubled quote reads as two pieces, which is as good. */
const HIDING: Record<Flavor, RegExp> = {
  postgres: pieces(
    `\\b[Ee]${ESCAPED_TEXT}`,
    STANDARD_TEXT,
    /(?<![\w$])(\$(?:[a-z_]\w*)?\$)[^]*?\1/.source,
    '--.*',
  ),
  // The server runs what a `/*!` comment holds.
  mysql: pieces(ESCAPED_TEXT, /\/\*M?!\d*|\*\//.source, /--(?=\s|$).*|#.*/.source),
  sqlite: pieces(STANDARD_TEXT, '--.*'),
};

function pieces(...own: string[]): RegExp {
  return new RegExp([QUOTED_NAME, ...own, /\/\*/.source, ';'].join('|'), 'gi');
}

const MAY_HIDE = /['#;]|--|\/\*|\$[a-z_$]/i;

/** The statements of a text, without comments and with every string literal emptied. */
export function statementsIn(sql: string, flavor: Flavor): string[] {
  if (!MAY_HIDE.test(sql)) return [sql.trim()];
  const hiding = HIDING[flavor];
  const statements: string[] = [];
  let text = '';
  let from = 0;
  hiding.lastIndex = 0;
  for (let found = hiding.exec(sql); found; found = hiding.exec(sql)) {
    const [piece] = found;
    if (/^["`]/.test(piece)) continue;
    text += sql.slice(from, found.index) + (/^(E?'|\$)/i.test(piece) ? "''" : ' ');
    if (piece === '/*') hiding.lastIndex = endOfComment(sql, found.index, flavor === 'postgres');
    from = hiding.lastIndex;
    if (piece !== ';') continue;
    statements.push(text.trim());
    text = '';
  }
  return [...statements, (text + sql.slice(from)).trim()].filter((one) => one !== '');
}

/** MariaDB lets a statement start with settings of its own. */
export function withoutSettings(statement: string): string {
  return statement.replace(/^SET\s+STATEMENT\b[^]*?\bFOR\s+/i, '');
}

function endOfComment(sql: string, start: number, canNest: boolean): number {
  const delimiters = canNest ? /\/\*|\*\//g : /\*\//g;
  delimiters.lastIndex = start + 2;
  for (let depth = 1; depth > 0;) {
    const delimiter = delimiters.exec(sql);
    if (!delimiter) return sql.length;
    depth += delimiter[0] === '/*' ? 1 : -1;
  }
  return delimiters.lastIndex;
}
