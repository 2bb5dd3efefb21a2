import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { insertRaw } from '../support/database';
import { Answer } from '../support/projects/shop';
import { shopProject } from '../support/projects/shop-project';

// A report goes from `audit --json` through a shell into a file, and comes back by `--explained`.

async function shopWithGap() {
  const user = await shopProject();
  await user.db.synchronize();
  await insertRaw(user.db, Answer, [{ topic: 'Zürich 🏔', number: 2 }]);
  const write = (name, content, encoding = undefined) =>
    writeFileSync(join(user.folder, name), content, encoding);
  const report = async () => (await user.cli('audit', '--json')).stdout;
  return { ...user, write, report };
}

test('only JSON is on stdout, whatever the application prints, and however long it is', async () => {
  const { db, folder, cli, write } = await shopWithGap();
  const rows = Array.from({ length: 900 }, (_, at) => ({ topic: `${at}`.repeat(60), number: 2 }));
  await insertRaw(db, Answer, rows);
  const source = readFileSync(join(folder, 'source.js'), 'utf8');
  write('source.js', `console.log('[dotenv] loaded'); setInterval(console.log, 1); ${source}`);
  const { code, stdout, stderr } = await cli('audit', 'Answer', '--json');
  expect([code, JSON.parse(stdout)[0].gaps.length]).toEqual([1, 901]);
  expect(stderr).toContain('[dotenv] loaded');
});

test('a report is ASCII, so it passes through a code page of one byte', async () => {
  const { cli, write, report } = await shopWithGap();
  const text = await report();
  expect(text).toMatch(/^[\n -~]*$/);
  write('old.json', text, 'latin1');
  expect(await cli('audit', '--explained', 'old.json')).toMatchObject({ code: 0 });
});

test.each([
  ['npm', '\n> shop@1.0.0 audit\n> typeorm-numbering audit --json\n\n', ''],
  ['Yarn', 'yarn run v1.22.22\r\n$ typeorm-numbering audit\r\n', 'Done in 0.91s.\r\n'],
  ['a logger', '{"level":30}\n', '{"level":30}\n'],
  ['dotenv', "[dotenv@17.2.1] injecting env (1) -- tip: { path: ['.env'] }\n", ''],
])('a report is read between the lines of %s', async (_, before, after) => {
  const { cli, write, report } = await shopWithGap();
  const text = await report();
  write('old.json', before + text + after);
  expect(await cli('audit', '--explained', 'old.json')).toMatchObject({ code: 0 });
  write('old.json', before + text.slice(0, -10) + after);
  expect(await cli('audit', '--explained', 'old.json')).toMatchObject({ code: 2 });
});

test.each(['--explained', '--accept'])('each file of %s counts', async (flag) => {
  const { db, cli, write, report } = await shopWithGap();
  write('first.json', await report());
  await insertRaw(db, Answer, [{ topic: 'Bern', number: 2 }]);
  write('second.json', (await cli('audit', '--json', flag, 'first.json')).stdout);
  expect(await cli('audit', flag, 'second.json')).toMatchObject({ code: 1 });
  expect(await cli('audit', flag, 'first.json', flag, 'second.json')).toMatchObject({ code: 0 });
});
