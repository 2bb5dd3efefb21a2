import { ITEM, NUMBERED, SAVE, declare, run } from '../support/projects/item-program';

test.each([{}, { assign: 'commit' }])('PGlite numbers with %j', async (options) => {
  const driver = `new (require('typeorm-pglite').PGliteDriver)().driver`;
  const source = `${ITEM} ${declare(options)} ${SAVE} save({ type: 'postgres', driver: ${driver} });`;
  expect(await run(source, ['typeorm-pglite'])).toEqual(NUMBERED);
});
