import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Each folder of src may import those after it, and none before it. */
const LAYERS = [
  'cli',
  'setup',
  'admin',
  'writing',
  'issuing',
  'session',
  'series',
  'decorators',
  'store',
  'typeorm',
  'format',
  'errors',
  'support',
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
  LAYERS.map((layer, at) => ({
    files: [`src/${layer}/**`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '^typeorm/' },
            ...LAYERS.slice(0, at).map((above) => ({ regex: `\\.\\./${above}/` })),
          ],
        },
      ],
    },
  })),
  { files: ['**/*.js'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
);
