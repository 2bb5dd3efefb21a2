import { statementsIn, tokensOf, withoutSettings, type Flavor } from './sql-text';

/** What a statement puts into one column of one row. */
export interface Cell {
  /** `undefined` for an expression, and `null` for NULL or DEFAULT. */
  value: unknown;
  /** Its place among the parameters, if it is bound. */
  at?: number;
}

const NAME = /(?:"[^"]*")+|(?:`[^`]*`)+/.source;
const HEAD = new RegExp(
  `^(?:(INSERT|REPLACE)\\s+((?:\\w+\\s+)*?)INTO|UPDATE)\\s+((?:${NAME})(?:\\.(?:${NAME}))*)`,
  'i',
);
const CONFLICT_CLAUSE = /\sON\s+(?:CONFLICT|DUPLICATE\s+KEY\s+UPDATE)\s/i;

const LONGEST_REMEMBERED = 2_000;

/** All that a statement's text says, whatever its parameters. */
interface Outline {
  isInsert: boolean;
  table: string;
  mayConflict: boolean;
  /** What follows the table's name. */
  rest: string;
  /** An INSERT's list of columns, if it has VALUES. */
  columns: string | undefined;
  /** How many `?` stand before `rest`. */
  offset: number;
}

/**
 * An INSERT or UPDATE from TypeORM, read far enough to learn what its hooks leave unsaid.
 * All names are given and returned quoted.
 *
 * Assumes "statement shape": TypeORM quotes every name, lists an INSERT's columns before VALUES, and
 * spells an upsert as ON CONFLICT, ON DUPLICATE KEY UPDATE or INSERT IGNORE.
 */
export class Statement {
  private static count = 0;
  /** Lower for one that was read earlier. */
  readonly order = Statement.count++;
  private cells: Map<string, Cell[]> | undefined;

  private constructor(
    private readonly sql: string,
    private readonly outline: Outline,
    private readonly parameters: unknown[],
  ) {}

  static read(sql: string, parameters: unknown, flavor: Flavor): Statement | undefined {
    const outline = rememberedOutline(sql, flavor);
    return outline && new Statement(sql, outline, Array.isArray(parameters) ? parameters : []);
  }

  get isInsert(): boolean {
    return this.outline.isInsert;
  }

  get table(): string {
    return this.outline.table;
  }

  /** Whether it may leave rows out, or update others. */
  get mayConflict(): boolean {
    return this.outline.mayConflict;
  }

  /** Whether `afterQuery` may speak of this one. sql.js shows it a copy of the parameters. */
  isAnsweredBy({ query, parameters = [] }: { query: string; parameters?: unknown }): boolean {
    if (query !== this.sql) return false;
    const isAlike = (value: unknown, at: number) =>
      Object.is(value ?? null, (parameters as unknown[])[at] ?? null);
    return parameters === this.parameters || this.parameters.every(isAlike);
  }

  /** Whether an INSERT gives the column a value. */
  lists(column: string): boolean {
    return this.outline.columns?.includes(column) ?? true;
  }

  /** Overwriting the very column that conflicted changes nothing. */
  overwrites(column: string): boolean {
    const clause = this.outline.rest.split(CONFLICT_CLAUSE)[1];
    if (clause === undefined) return false;
    const target = /^\(.*?\)/.exec(clause)?.[0] ?? '';
    return clause.includes(`${column} = `) && !target.includes(column);
  }

  returns(column: string): boolean {
    const start = this.outline.rest.lastIndexOf(' RETURNING ');
    return start >= 0 && this.outline.rest.includes(column, start);
  }

  /** One for each row of an INSERT; one or none for an UPDATE. */
  cellsOf(column: string): Cell[] {
    return (this.cells ??= this.readCells()).get(column) ?? [];
  }

  /** Assumes "live parameters": the driver is sent the array that `beforeQuery` shows. */
  clear({ at }: Cell): boolean {
    if (at !== undefined) this.parameters[at] = null;
    return at !== undefined;
  }

  private readCells(): Map<string, Cell[]> {
    const cells = new Map<string, Cell[]>();
    const items = this.items();
    if (!this.isInsert) {
      for (const [column, , ...value] of items) cells.set(column?.text ?? '', [toCell(value)]);
      return cells;
    }
    const count = items.findIndex(([first]) => !/^["`]/.test(first?.text ?? ''));
    const lists = items.splice(0, count).map(([column]) => {
      const list: Cell[] = [];
      cells.set(column?.text ?? '', list);
      return list;
    });
    items.forEach((value, at) => lists[at % lists.length]?.push(toCell(value)));
    return cells;
  }

  /** The pieces between commas: an INSERT's columns and then its values, or an UPDATE's assignments. */
  private items(): Token[][] {
    const items: Token[][] = [];
    const level = this.isInsert ? 1 : 0;
    let [depth, marks] = [0, this.outline.offset];
    for (const { 0: text } of tokensOf(this.outline.rest)) {
      if (depth === 0 && /^(ON|WHERE|RETURNING)$/i.test(text)) break;
      if (text === ')') depth--;
      const opens = this.isInsert ? text === '(' && depth === 0 : text === 'SET' && depth === 0;
      const at =
        text === '?' ? marks++ : text.startsWith('$') ? Number(text.slice(1)) - 1 : undefined;
      if (opens || (text === ',' && depth === level)) items.push([]);
      else if (depth >= level)
        items.at(-1)?.push({ text, at, value: at === undefined ? undefined : this.parameters[at] });
      if (text === '(') depth++;
    }
    return items;
  }
}

interface Token extends Cell {
  text: string;
}

let last: { sql: string; flavor: Flavor; outline: Outline } | undefined;

/** A busy application sends the same INSERT again and again. */
function rememberedOutline(sql: string, flavor: Flavor): Outline | undefined {
  if (last?.sql === sql && last.flavor === flavor) return last.outline;
  if (sql.startsWith('SELECT')) return undefined;
  const outline = outlineOf(sql, flavor);
  if (outline && sql.length <= LONGEST_REMEMBERED) last = { sql, flavor, outline };
  return outline;
}

function outlineOf(sql: string, flavor: Flavor): Outline | undefined {
  const text = withoutSettings(statementsIn(sql, flavor)[0] ?? '');
  const [main, offset] = /^WITH\b/i.test(text) ? pastWith(text) : [text, 0];
  const head = HEAD.exec(main);
  if (!head) return undefined;
  const [whole, verb, modifiers, name = ''] = head;
  // Every save compares it, which is slow for a slice of a longer text.
  const table = [...name].join('');
  const rest = main.slice(whole.length);
  const mayConflict = !!verb && (verb.length > 6 || !!modifiers || CONFLICT_CLAUSE.test(rest));
  const end = rest.indexOf(') VALUES (');
  const columns = end < 0 ? undefined : rest.slice(0, end);
  return { isInsert: verb !== undefined, table, mayConflict, rest, columns, offset };
}

/** The SQLite drivers put numbers into the text. */
function toCell([token, more]: Token[]): Cell {
  if (!token || more) return { value: undefined };
  if (token.at !== undefined) return token;
  if (/^-?\d/.test(token.text)) return { value: token.text };
  return { value: /^(NULL|DEFAULT)$/i.test(token.text) ? null : undefined };
}

/** The statement that follows the common table expressions, and how many `?` those hold. */
function pastWith(text: string): [string, number] {
  let [depth, marks] = [0, 0];
  for (const { 0: token, index } of tokensOf(text)) {
    if (depth === 0 && /^(INSERT|REPLACE|UPDATE|SELECT|DELETE)$/i.test(token))
      return [text.slice(index), marks];
    if (token === '?') marks++;
    depth += token === '(' ? 1 : token === ')' ? -1 : 0;
  }
  return ['', 0];
}
