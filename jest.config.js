const { QUICK, configurationFor } = require('./test/matrix');

module.exports = configurationFor(QUICK);
