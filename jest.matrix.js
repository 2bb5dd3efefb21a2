const { requireMatrixModules } = require('./test/integrations/installed');
const { FULL, configurationFor } = require('./test/matrix');

module.exports = configurationFor(FULL, [requireMatrixModules()]);
