import { types } from 'node:util';

// Reads the writes that TypeORM logs, so that two spellings of one write compare as equal.

const NUMBER = /^(place)?(number|serial)$/i;

/** On MySQL, a write may put LAST_INSERT_ID() back on its way. */
const GIVE_BACK = /IF\(LAST_INSERT_ID\(\) = .*?@numbering_insert_id\), 0\)/.source;
const GIVES_BACK_IN_VALUE = new RegExp(`ELT\\(1 \\+ 0 \\* LENGTH\\(${GIVE_BACK}\\), (<.*?>)\\)`);
const GIVES_BACK_IN_WHERE = new RegExp(` AND LENGTH\\(${GIVE_BACK}\\) > 0$`);

/** Splits a list at the commas that are outside brackets. */
function itemsOf(list: string): string[] {
  const items = [''];
  let depth = 0;
  for (const character of list) {
    if (character === '(') depth++;
    if (character === ')') depth--;
    if (character === ',' && depth === 0) items.push('');
    else items[items.length - 1] += character;
  }
  return items.map((item) => item.trim());
}

/** The twins run at different times. */
const spell = (value: unknown) =>
  types.isDate(value) || /^\d{4}-\d\d-\d\d /.test(String(value)) ? 'a time' : value;

function withValues(sql: string, parameters = []): string {
  let next = 0;
  return sql
    .replaceAll(/["`]/g, '')
    .replaceAll('updatedAt = CURRENT_TIMESTAMP', 'updatedAt = <a time>')
    .replaceAll(/\$(\d+)|\?/g, (_, place) => `<${spell(parameters[place ? place - 1 : next++])}>`)
    .replace(GIVES_BACK_IN_VALUE, '$1')
    .replace(GIVES_BACK_IN_WHERE, '');
}

function readInsert(table: string, names: string, tuples: string[], rest: string) {
  const columns = itemsOf(names);
  const rows = tuples.map((tuple) =>
    itemsOf(tuple)
      .map((value, at) => [columns[at], /^\d+$/.test(value) ? `<${value}>` : value])
      .filter(([column, value]) => !NUMBER.test(column) && value !== 'DEFAULT'),
  );
  return { verb: 'INSERT', table, rows: rows.map(Object.fromEntries), rest };
}

/** Describes an INSERT, UPDATE or DELETE without its number. Any other statement gives `undefined`. */
export function readWrite(logged: string, parameters?: unknown[]) {
  const sql = withValues(logged.trim(), parameters);
  const counted =
    /numbering_row AS \(INSERT INTO (\w+) \((.*?)\) SELECT (.*) FROM numbering_counted RETURNING/.exec(
      sql,
    );
  if (counted) return { ...readInsert(counted[1], counted[2], [counted[3]], ''), isCounted: true };

  const insert = /^(.*?INSERT.*? INTO) (\w+)\((.*?)\) VALUES (.*?)((?: ON | RETURNING ).*)?$/.exec(
    sql,
  );
  if (insert) {
    const [, verb, table, names, values, ending = ''] = insert;
    const tuples = itemsOf(values).map((tuple) => tuple.slice(1, -1));
    const rest = verb.replace(/^INSERT INTO$/, '') + ending.replace(/ RETURNING .*/, '');
    return readInsert(table, names, tuples, rest);
  }

  const update = /^UPDATE (\w+)(?: FORCE INDEX \(PRIMARY\))? SET (.*?)( WHERE .*)?$/.exec(sql);
  if (update) {
    const [, table, assignments, rest] = update;
    // MySQL leaves a timestamp alone only if it is set to itself.
    const sets = itemsOf(assignments).filter(
      (one) => !NUMBER.test(one.split(' ')[0]) && !/^(\w+) = \1$/.test(one),
    );
    return { verb: 'UPDATE', table, sets, rest };
  }

  const other = /^(INSERT|UPDATE|DELETE)\b(?: IGNORE| INTO| FROM)* (\w+)/.exec(sql);
  if (!other) return undefined;
  const [, verb, table] = other;
  return { verb, table, rest: table.startsWith('numbering_') ? undefined : sql };
}
