import { existsSync, readFileSync } from 'node:fs';
import { createRequire, register } from 'node:module';
import { dirname, extname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DataSource, DataSourceOptions } from 'typeorm';

/** Takes the files that TypeORM's own CLI takes. */
export async function loadDataSource(given: string): Promise<DataSource> {
  const file = resolve(given);
  if (!existsSync(file))
    throw new Error(`There is no file ${given}. Give -d the file that exports your DataSource.`);
  let exported: unknown;
  try {
    exported = await load(file);
  } catch (error) {
    throw new Error(
      `${adviceFor(given)}Could not load ${given}: ${error instanceof Error ? error.message : String(error)}`,
      { cause: error },
    );
  }
  const candidates = isDataSource(exported)
    ? [exported]
    : await Promise.all(Object.values(exported ?? {}));
  const [dataSource, other] = new Set(candidates.filter(isDataSource));
  if (dataSource && !other) return dataSource;
  throw new Error(
    `${given} exports ${other ? 'more than one' : 'no'} DataSource. Export exactly one.`,
  );
}

/** Loaders differ in which decorators and versions of TypeScript they take, but every compiled file loads. */
function adviceFor(given: string): string {
  if (!/\.[cm]?ts$/.test(given)) return '';
  const compiled = given.replace(/^(\.\/)?src\//, 'dist/').replace(/ts$/, 'js');
  return `Compile your project, and give -d the compiled file, such as ${compiled}. `;
}

export async function open(dataSource: DataSource): Promise<void> {
  if (dataSource.isInitialized) return;
  const harmless = {
    synchronize: false,
    dropSchema: false,
    migrationsRun: false,
    installExtensions: false,
    logging: false,
    // TypeORM only replaces its logger when it is given one.
    logger: 'simple-console',
  };
  await dataSource.setOptions(harmless as Partial<DataSourceOptions>).initialize();
}

function isDataSource(value: unknown): value is DataSource {
  return (
    (value as Record<string, unknown> | null | undefined)?.['@instanceof'] ===
    Symbol.for('DataSource')
  );
}

async function load(file: string): Promise<unknown> {
  const extension = extname(file);
  const isModule =
    /^\.m/.test(extension) || (!/^\.c/.test(extension) && isInModulePackage(dirname(file)));
  const requireThere = createRequire(file);
  if (extension.endsWith('ts')) await enableTypeScript(file, requireThere, isModule);
  return isModule ? import(pathToFileURL(file).href) : requireThere(file);
}

function isInModulePackage(folder: string): boolean {
  const manifest = join(folder, 'package.json');
  if (existsSync(manifest))
    return (JSON.parse(readFileSync(manifest, 'utf8')) as { type?: string }).type === 'module';
  return dirname(folder) !== folder && isInModulePackage(dirname(folder));
}

/** ts-node comes first, because only it emits the decorator metadata that entities may rely on. */
async function enableTypeScript(
  file: string,
  requireThere: NodeJS.Require,
  isModule: boolean,
): Promise<void> {
  if (/\b(tsx|ts-node)\b/.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '))) return;
  if (Symbol.for('ts-node.register.instance') in process) return;
  const isInstalled = (name: string) =>
    requireThere.resolve.paths(name)?.some((folder) => existsSync(join(folder, name)));

  if (isInstalled('ts-node')) {
    if (isModule) register('ts-node/esm', pathToFileURL(file));
    else requireThere('ts-node/register');
  } else if (isInstalled('tsx')) {
    if (isModule) await import(pathToFileURL(requireThere.resolve('tsx')).href);
    else requireThere('tsx/cjs');
  } else if (!(process.features as { typescript?: unknown }).typescript) {
    throw new Error('this version of Node.js does not run TypeScript.');
  }
}
