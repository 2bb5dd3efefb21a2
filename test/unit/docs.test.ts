import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { version } from '../../package.json';
import { typeErrors } from '../support/docs/compile';
import { asModule, blocksOf, fileNameOf, root } from '../support/docs/doc-code';

const filesIn = (folder, ending) =>
  readdirSync(join(root, folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));
const pages = ['README.md', ...filesIn('docs', '.md')];
const read = (file) => readFileSync(join(root, file), 'utf8');

test('the code in the README, the docs and the TSDoc compiles', () => {
  const sources = [...pages, ...filesIn('src', '.ts')].flatMap((file) =>
    blocksOf(file).map(({ code }, at) => {
      const name = fileNameOf(code);
      if (name) return [join(`${file}-project`, name), code];
      return [`${file} ${at}`, file === 'README.md' ? code : asModule(code)];
    }),
  );
  expect(sources.length).toBeGreaterThan(20);
  expect(typeErrors(Object.fromEntries(sources))).toEqual([]);
});

test('every link leads to a file, and to a heading in it', () => {
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^):#]*)(?:#([\w-]+))?\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      if (!existsSync(join(root, target))) return true;
      return (
        anchor && !new RegExp(`^#+ ${anchor.replaceAll('-', '[- ]')}$`, 'im').test(read(target))
      );
    }),
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the manual installs this version, and says how to upgrade to it', () => {
  for (const page of ['README.md', 'docs/getting-started.md'])
    expect(read(page)).toContain(`path/to/typeorm-numbering-${version}.tgz`);
  expect(read('docs/upgrading.md')).toContain(`## To ${version}`);
});

test('every error code is documented', () => {
  const codes = read('src/errors/numbering-error.ts').match(/(?<=\| ')\w+/g);
  expect(
    read('docs/errors.md')
      .match(/(?<=^\| `)\w+/gm)
      .sort(),
  ).toEqual(codes.sort());
});
