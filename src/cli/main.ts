#!/usr/bin/env node
import { run } from './program';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', () => undefined);

// With --json, the program sends all other writes to stderr.
const writeToStdout = process.stdout.write.bind(process.stdout);

void run(process.argv).then((code) => {
  // The data source file may have opened handles of its own, so wait for the output only.
  writeToStdout('', () => process.stderr.write('', () => process.exit(code)));
});
