import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import imports from './eslint.imports.mjs';

/** Each folder may import from those after it, and from none before it. */
const LAYERS = [
  'src',
  'src/cli',
  'src/setup',
  'src/admin',
  'src/writing',
  'src/writing/statements',
  'src/writing/late',
  'src/writing/plan',
  'src/writing/model',
  'src/issuing',
  'src/issuing/random',
  'src/issuing/counters',
  'src/issuing/stored',
  'src/issuing/history',
  'src/issuing/model',
  'src/session',
  'src/session/runtime',
  'src/series/binding',
  'src/series/table',
  'src/series/history',
  'src/series',
  'src/series/columns',
  'src/decorators',
  'src/store',
  'src/typeorm',
  'src/format/typed',
  'src/format',
  'src/format/dates',
  'src/errors',
  'src/support',
];

const ONE_FACT_ON_A_LINE = [
  {
    selector:
      ':not(ExpressionStatement, ForStatement) > :matches(AssignmentExpression, UpdateExpression)',
    message: 'Give this assignment a statement of its own.',
  },
  {
    selector:
      'AssignmentExpression > ArrayPattern.left, VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression]',
    message: 'Assign each variable on a line of its own.',
  },
];

export default defineConfig(
  { ignores: ['dist', '.cache'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**', 'migrations/**'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  {
    files: ['src/**'],
    plugins: { imports },
    rules: {
      'imports/no-circle': 'error',
      'imports/downwards': ['error', LAYERS],
      'no-restricted-imports': ['error', { patterns: [{ regex: '^typeorm/' }] }],
      'no-restricted-syntax': ['error', ...ONE_FACT_ON_A_LINE],
      complexity: ['error', 15],
    },
  },
  { files: ['**/*.js'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
);
