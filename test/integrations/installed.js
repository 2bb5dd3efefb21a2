const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { devDependencies } = require('./package.json');

// This folder is a package of its own, so that the checkout's `npm ci` stays light.

/** The folder that holds the packages which only the matrix needs. */
const MATRIX_MODULES = join(__dirname, 'node_modules');

/** Throws unless all of those packages are installed, and otherwise returns their folder. */
function requireMatrixModules() {
  const missing = Object.keys(devDependencies).find(
    (name) => !existsSync(join(MATRIX_MODULES, name)),
  );
  if (missing) {
    throw new Error(
      `The matrix needs ${missing}, which is not installed. Run npm ci --prefix test/integrations to get it.`,
    );
  }
  return MATRIX_MODULES;
}

module.exports = { MATRIX_MODULES, requireMatrixModules };
