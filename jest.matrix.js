const { FULL, configurationFor } = require('./test/matrix');

module.exports = configurationFor(FULL);
