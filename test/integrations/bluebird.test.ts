import { ITEM, NUMBERED, SAVE, SQLITE, declare, run } from '../support/projects/item-program';

describe.each([{}, { assign: 'commit' }])('Bluebird as the global Promise, with %j', (options) => {
  const swap = `globalThis.Promise = require('bluebird');`;

  test.each([
    ['before', `${swap} ${ITEM}`],
    ['after', `${ITEM} ${swap}`],
  ])('set %s loading', async (_, start) => {
    const source = `${start} ${declare(options)} ${SAVE} save(${SQLITE});`;
    expect(await run(source, ['bluebird'])).toEqual(NUMBERED);
  });
});
