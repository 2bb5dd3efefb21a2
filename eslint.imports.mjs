// Two ESLint rules for the imports of src/. The usual rule against circles passes over type imports,
// and a circle of types ties files together for a reader just as much.

import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import typescript from 'typescript';

function fileNamed(specifier, importer) {
  const file = `${resolve(dirname(importer), specifier)}.ts`;
  return specifier.startsWith('.') && existsSync(file) ? file : undefined;
}

/** The key is a file's text, so that an editor which keeps ESLint running sees each edit. */
const specifiersByText = new Map();

function importsOf(file) {
  const text = readFileSync(file, 'utf8');
  if (!specifiersByText.has(text))
    specifiersByText.set(text, typescript.preProcessFile(text).importedFiles);
  return specifiersByText.get(text).flatMap(({ fileName }) => fileNamed(fileName, file) ?? []);
}

/** Returns the files along which imports lead from one file to another, if any do. */
function chainOfImports(from, to, visited) {
  if (from === to) return [to];
  if (visited.has(from)) return undefined;
  visited.add(from);
  for (const next of importsOf(from)) {
    const chain = chainOfImports(next, to, visited);
    if (chain) return [from, ...chain];
  }
  return undefined;
}

/** Calls `judge` with each file that the linted one imports, and reports what it returns. */
function onEachImport(context, judge) {
  const visit = ({ source }) => {
    const file = source && fileNamed(source.value, context.filename);
    const message = file && judge(file);
    if (message) context.report({ node: source, message });
  };
  return { ImportDeclaration: visit, ExportAllDeclaration: visit, ExportNamedDeclaration: visit };
}

const nameOf = (context, path) => relative(context.cwd, path).replaceAll(sep, '/');

const noCircle = {
  create(context) {
    const visited = new Set();
    return onEachImport(context, (file) => {
      const chain = chainOfImports(file, context.filename, visited);
      const names = chain?.map((one) => nameOf(context, one));
      return names && `This import runs in a circle: ${names.join(' → ')}`;
    });
  },
};

/** Takes a list of layers. A folder that is not listed belongs to the layer of its parent. */
const downwards = {
  meta: { schema: [{ type: 'array' }] },
  create(context) {
    const [layers] = context.options;
    const layerOf = (path) => {
      const folder = nameOf(context, dirname(path));
      return layers.includes(folder) || folder === '' ? folder : layerOf(dirname(path));
    };
    const own = layerOf(context.filename);
    return onEachImport(context, (file) => {
      const above = layers.slice(0, layers.indexOf(own));
      return above.includes(layerOf(file)) && `${own} must not import from ${layerOf(file)}.`;
    });
  },
};

export default { rules: { 'no-circle': noCircle, downwards } };
