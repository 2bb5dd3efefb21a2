import { join } from 'node:path';
import ts from 'typescript';

const root = join(__dirname, '..', '..', '..');

/** Type-checks sources against the built declarations, as a user's project would. Returns the errors. */
export function typeErrors(sources) {
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ESNext,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    moduleDetection: ts.ModuleDetectionKind.Force,
    types: ['node'],
    paths: { 'typeorm-numbering': [join(root, 'dist/src/index.d.ts')] },
  };
  const files = new Map(
    Object.entries(sources).map(([name, source]) => [
      join(root, name.endsWith('.ts') ? name : `${name.replace(/\W+/g, '-')}.ts`),
      source,
    ]),
  );
  const host = ts.createCompilerHost(options);
  const { readFile, fileExists } = host;
  host.fileExists = (file) => files.has(file) || fileExists(file);
  host.directoryExists = undefined;
  host.readFile = (file) => files.get(file) ?? readFile(file);
  const diagnostics = ts.getPreEmitDiagnostics(ts.createProgram([...files.keys()], options, host));
  return diagnostics.map((one) => ts.formatDiagnostic(one, host).trim());
}
