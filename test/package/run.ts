import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { devDependencies, peerDependencies } from '../../package.json';
import { onPostgres, postgresOptions, startPostgres } from '../servers/postgres';
import { HOST } from '../servers/server';
import { followGettingStarted } from './getting-started';
import { EXPECTED, decorated, plain } from './programs';

const root = join(__dirname, '..', '..');
const work = mkdtempSync(join(tmpdir(), 'numbering-package-'));
const tool = (name: string) => join(root, 'node_modules', '.bin', name);

function run(cwd: string, command: string, ...args: string[]): string {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  } catch (error) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${error.stdout}${error.stderr}`, {
      cause: error,
    });
  }
}

function step(title: string, check: () => void): void {
  check();
  console.log(`ok  ${title}`);
}

function pack(): string {
  const output = run(root, 'npm', 'pack', '--json', '--silent', '--pack-destination', work);
  const [{ filename, files }] = JSON.parse(output.slice(output.indexOf('[')));
  const strays = files.filter(
    ({ path }) =>
      !/^(package\.json|README\.md|LICENSE|dist\/(src|migrations)\/.*\.(js|d\.ts))$/.test(path),
  );
  step('the tarball holds only what users need', () => assert.deepEqual(strays, []));
  const tarball = join(work, filename);
  step('publint', () => run(root, tool('publint'), 'run', tarball, '--strict'));
  step('@arethetypeswrong/cli', () => run(root, tool('attw'), tarball));
  return tarball;
}

/** An empty project that installs the library as a user would. */
function install(name: string, library: string, typeorm: string): string {
  const folder = join(work, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  run(
    folder,
    'npm',
    'install',
    '--no-audit',
    library,
    `typeorm@${typeorm}`,
    'pg',
    `@types/node@${devDependencies['@types/node']}`,
  );
  return folder;
}

function expectNumbers(title: string, folder: string, command: string, ...args: string[]): void {
  step(title, () => assert.equal(run(folder, command, ...args), EXPECTED));
}

function tryJavaScript(title: string, folder: string): void {
  writeFileSync(join(folder, 'plain.cjs'), plain('commonjs'));
  writeFileSync(join(folder, 'plain.mjs'), plain('module'));
  writeFileSync(join(folder, 'source.mjs'), plain('module', 'export default dataSource;'));
  expectNumbers(`${title}: CommonJS`, folder, 'node', 'plain.cjs');
  expectNumbers(`${title}: ES module`, folder, 'node', 'plain.mjs');
  step(`${title}: CLI`, () =>
    assert.match(
      run(folder, 'npx', '--no', 'typeorm-numbering', 'status', '-d', 'source.mjs'),
      /Invoice.number .* INV-3\n/,
    ),
  );
}

function tryTypeScript(title: string, folder: string): void {
  for (const useDefineForClassFields of [true, false]) {
    const compilerOptions = {
      ...{ strict: true, target: 'es2022', module: 'node16', outDir: 'out', skipLibCheck: true },
      ...{ experimentalDecorators: true, emitDecoratorMetadata: true, useDefineForClassFields },
    };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    writeFileSync(join(folder, 'first.ts'), decorated('ours first'));
    writeFileSync(join(folder, 'last.mts'), decorated('ours last'));
    run(folder, tool('tsc'));

    const variant = `${title}, useDefineForClassFields ${useDefineForClassFields}`;
    for (const file of ['first.ts', 'last.mts']) {
      expectNumbers(`${variant}: tsc ${file}`, folder, 'node', `out/${file.replace(/ts$/, 'js')}`);
      expectNumbers(`${variant}: tsx ${file}`, folder, tool('tsx'), file);
    }
  }
  const externals = ['pg', 'expo-sqlite', 'react-native-sqlite-storage'].map(
    (name) => `--external:${name}`,
  );
  run(
    folder,
    tool('esbuild'),
    'first.ts',
    '--bundle',
    '--minify',
    '--platform=node',
    '--outfile=bundle.cjs',
    ...externals,
  );
  expectNumbers(`${title}: minified esbuild bundle`, folder, 'node', 'bundle.cjs');
}

async function tryGettingStarted(port: number, tarball: string): Promise<void> {
  await onPostgres(port, 'CREATE DATABASE shop');
  process.env.DATABASE_URL = `postgres://postgres@${HOST}:${port}/shop`;
  const folder = join(work, 'shop');
  mkdirSync(folder);
  step('Getting started, as the page gives it', () =>
    followGettingStarted(folder, tarball, (script) => run(folder, 'sh', '-ec', script)),
  );
}

async function main() {
  const server = await startPostgres({ fsync: 'off' });
  process.env.DATABASE = JSON.stringify(postgresOptions(server.port));
  try {
    const tarball = pack();
    await tryGettingStarted(server.port, tarball);
    const lowest = peerDependencies.typeorm.split(' || ').map((range) => range.slice(1));
    for (const version of [...lowest, devDependencies.typeorm]) {
      const folder = install(`typeorm-${version.replace('^', '')}`, tarball, version);
      tryJavaScript(`TypeORM ${version}`, folder);
      tryTypeScript(`TypeORM ${version}`, folder);
    }
    // npm builds the last commit, with all its development dependencies: this takes minutes.
    tryJavaScript('git URL', install('git', `git+${pathToFileURL(root)}`, devDependencies.typeorm));
  } finally {
    await server.remove();
    rmSync(work, { recursive: true, force: true });
  }
}

void main();
