import { join } from 'node:path';
import { ITEM, NUMBERED, SAVE, SQLITE, declare } from '../support/projects/item-program';
import { copyLibrary, project } from '../support/projects/project';

test('a declaration made with a second copy of the package counts', async () => {
  const source = `${ITEM} ${declare({}, './copy')} ${SAVE} save(${SQLITE});`;
  const user = project({ 'main.js': source }, ['luxon']);
  copyLibrary(join(user.folder, 'copy'));
  expect(await user.node('main.js')).toEqual(NUMBERED);
});
