import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as typeorm from 'typeorm';
import * as library from 'typeorm-numbering';
import ts from 'typescript';

export const root = join(__dirname, '..', '..', '..');

/** The TypeScript blocks of a Markdown page, or of a source file's TSDoc, each with its heading. */
export function blocksOf(file) {
  const content = readFileSync(join(root, file), 'utf8');
  const text = file.endsWith('.ts') ? content.replace(/^ *\* ?/gm, '') : content;
  const blocks = [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(({ 1: code, index }) => ({
    heading: text
      .slice(0, index)
      .match(/^#+ .*/gm)
      ?.at(-1),
    code,
  }));
  return file === 'docs/jobs.md' ? withSharedEntity(blocks) : blocks;
}

/** The page's first block declares the entity of each later one that has none of its own. */
function withSharedEntity([shared, ...jobs]) {
  return jobs.map(({ heading, code }) => ({
    heading,
    code: code.includes('@Entity') ? code : shared.code + code,
  }));
}

/** A block that starts with a file's name, in a comment, is that whole file. */
export const fileNameOf = (code) => /^\/\/ ([\w/.-]+\.(?:ts|json))\n/.exec(code)?.[1];

const KNOWN = {
  typeorm: [
    ...Object.keys(typeorm).filter((name) => /^[A-Z]/.test(name)),
    'MigrationInterface',
    'QueryRunner',
    'DataSourceOptions',
  ],
  'typeorm-numbering': [...Object.keys(library), 'ScopeRule'],
};

/** The docs leave imports out, and take a few names for granted. */
export function asModule(code) {
  const isFree = (name) =>
    new RegExp(`\\b${name}\\b`).test(code) &&
    !new RegExp(`(class|const|import \\{[^}]*) ${name}\\b`).test(code);
  const imports = Object.entries(KNOWN).map(
    ([from, names]) => `import { ${[...new Set(names)].filter(isFree)} } from '${from}';`,
  );
  const given = {
    dataSource: `declare const dataSource: import('typeorm').DataSource;`,
    manager: `declare const manager: import('typeorm').EntityManager;`,
    Invoice: 'declare class Invoice { id: number; number: string; issuedOn: string }',
  };
  return [
    ...imports,
    ...Object.keys(given)
      .filter(isFree)
      .map((name) => given[name]),
    code,
  ].join('\n');
}

/**
 * Runs a page's code. After its last class, `connect` gets the classes and returns the DataSource.
 * A line that ends in `// => value` is an assertion. Returns how many there were.
 */
export async function runDocCode(page, connect, ending = '') {
  const code = page.replace(/^import (\w+|\{ \w+ \}) from ('.*');$/gm, 'const $1 = require($2);');
  const classes = [...code.matchAll(/^class (\w+).*?^}$/gms)];
  const split = classes.length > 0 ? classes.at(-1).index + classes.at(-1)[0].length : 0;
  const claims = /^(.*); \/\/ => (.*)$/gm;
  const source = `
    async function page(connect, { ${Object.values(KNOWN)
      .flat()
      .filter((name, at, all) => all.indexOf(name) === at)} }) {
      ${code.slice(0, split)}
      const dataSource = await connect({ ${classes.map(([, name]) => name)} });
      const { manager } = dataSource;
      ${code.slice(split).replace(claims, 'expect($1).toEqual($2);')}
      ${ending}
    }`;
  const compilerOptions = {
    target: ts.ScriptTarget.ES2021,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const run = new Function('require', `${ts.transpile(source, compilerOptions)}; return page;`)(
    require,
  );
  const result = await run(connect, { ...typeorm, ...library });
  return { assertions: code.match(claims)?.length ?? 0, result };
}
