import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const page = readFileSync(join(__dirname, '..', '..', 'docs', 'getting-started.md'), 'utf8');

/** Writes each file that the page shows, runs each of its commands, and expects the output that it promises. */
export function followGettingStarted(
  folder: string,
  tarball: string,
  shell: (script: string) => string,
) {
  const blocks = [...page.matchAll(/^```(\w+)\n(.*?)^```/gms)];
  assert.equal(blocks.at(-1)[1], 'text');
  let output = '';
  for (const [, language, content] of blocks) {
    if (language === 'sh') {
      output = shell(
        content.replace(/path\/to\/typeorm-numbering-\S+\.tgz/, JSON.stringify(tarball)),
      );
    } else if (language === 'text') {
      assert.equal(output, content.replace('2026', String(new Date().getUTCFullYear())));
    } else {
      const file = join(folder, /^\/\/ (.*)/.exec(content)[1]);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content);
    }
  }
}
