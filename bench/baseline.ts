import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Library } from './contenders';

const ROOT = join(__dirname, '..');
const load = createRequire(__filename);

/** Builds the library as it was at a commit, inside the project, so that both use one TypeORM. */
export function libraryAt(commit: string): Library {
  const folder = join(ROOT, '.cache', 'baseline');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const files = ['src', 'migrations', 'package.json', 'tsconfig.json'];
  const input = execFileSync('git', ['archive', '--end-of-options', commit, ...files], {
    cwd: ROOT,
    maxBuffer: Infinity,
  });
  execFileSync('tar', ['-x', '-C', folder], { input });
  execFileSync(process.execPath, [load.resolve('typescript/bin/tsc'), '-p', folder], {
    stdio: 'inherit',
  });
  return load(folder);
}
