// ESLint guards the structure of src/. These tests show that its two rules for imports can fail.

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/docs/doc-code';

/** Lints a file of the source with one more line, and returns what the rules for imports say. */
function complaintsAbout(file, addedLine) {
  const eslint = join(root, 'node_modules/eslint/bin/eslint.js');
  const { stdout } = spawnSync(
    process.execPath,
    [eslint, '--format', 'json', '--stdin', '--stdin-filename', file],
    {
      cwd: root,
      encoding: 'utf8',
      input: `${addedLine}\n${readFileSync(join(root, file), 'utf8')}`,
    },
  );
  const [{ messages }] = JSON.parse(stdout);
  return messages.filter(({ ruleId }) => /^imports\//.test(ruleId)).map(({ message }) => message);
}

test('a circle of imports is refused, even one of types', () => {
  const line = "import type { Session } from './session';";
  expect(complaintsAbout('src/session/task.ts', line)).toEqual([
    expect.stringMatching(/circle: src\/session\/session\.ts → .*src\/session\/task\.ts$/),
  ]);
});

test('an import from a higher layer is refused', () => {
  const line = "import { show } from '../errors/wording';";
  expect(complaintsAbout('src/support/timers.ts', line)).toEqual([
    'src/support must not import from src/errors.',
  ]);
});
