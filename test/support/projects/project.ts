import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MATRIX_MODULES } from '../../integrations/installed';
import { scratch, typeormPackage } from '../database';

const root = join(__dirname, '..', '..', '..');
export const cliPath = join(root, 'dist/src/cli/main.js');

export function copyLibrary(folder) {
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(folder, part), { recursive: true });
}

function packageFolder(name) {
  const inCheckout = join(root, 'node_modules', name);
  return existsSync(inCheckout) ? inCheckout : join(MATRIX_MODULES, name);
}

/** A user's folder with these files, in which the built library and the named packages are installed. */
export function project(files, packages = [], { isCopy = false } = {}) {
  const folder = scratch();
  mkdirSync(join(folder, 'node_modules'));
  const link = (from, name) => symlinkSync(from, join(folder, 'node_modules', name), 'junction');
  // Only a copy finds the project's TypeORM, and not the checkout's.
  if (isCopy) copyLibrary(join(folder, 'node_modules/typeorm-numbering'));
  else link(root, 'typeorm-numbering');
  link(packageFolder(typeormPackage), 'typeorm');
  for (const name of [...packages, ...(isCopy ? ['luxon'] : [])]) link(packageFolder(name), name);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }

  const node = (...args) =>
    new Promise((resolve) => {
      execFile(process.execPath, args, { cwd: folder }, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
    });
  return {
    folder,
    node,
    cli: (...args) => node(cliPath, ...args),
    typeorm: (...args) => node('node_modules/typeorm/cli.js', ...args),
  };
}
