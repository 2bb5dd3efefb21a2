import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const ROOT = join(__dirname, '..', '..');

/** The latest commit that counts as released. */
export const LAST_RELEASE = '876056d';

/** Builds the library as it was at a commit, inside the project, so that both use one TypeORM. */
export function buildAt(commit: string, folder = join(ROOT, '.cache', 'baseline')): string {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const files = ['src', 'migrations', 'package.json', 'tsconfig.json'];
  const input = execFileSync('git', ['archive', '--end-of-options', commit, ...files], {
    cwd: ROOT,
    maxBuffer: Infinity,
  });
  execFileSync('tar', ['-x', '-C', folder], { input });
  const tsc = join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
  execFileSync(process.execPath, [tsc, '-p', folder], { stdio: 'inherit' });
  return folder;
}
