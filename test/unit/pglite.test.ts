import { ITEM, NUMBERED, SAVE, declare, run } from '../support/projects/item-program';

test.each([
  [{}, {}],
  [{ assign: 'commit' }, {}],
  [{ assign: 'commit' }, { oneTripCommit: true }],
])('PGlite numbers with %j and the settings %j', async (options, settings) => {
  const driver = `new (require('typeorm-pglite').PGliteDriver)().driver`;
  const source = `${ITEM} ${declare(options)} ${SAVE} save({ type: 'postgres', driver: ${driver} }, ${JSON.stringify(settings)});`;
  expect(await run(source, ['typeorm-pglite'])).toEqual(NUMBERED);
});
