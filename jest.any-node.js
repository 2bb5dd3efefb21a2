const { ON_ANY_NODE, configurationFor } = require('./test/matrix');

module.exports = configurationFor(ON_ANY_NODE);
