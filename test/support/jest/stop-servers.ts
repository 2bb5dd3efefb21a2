import { leftOut } from '../../servers/installed';

export default async function stopServers() {
  await Promise.all(globalThis.testServers.map((server) => server.remove()));
  const notes = process.env.TEST_MISSING_SERVERS.split(',').filter(Boolean).map(leftOut);
  if (process.env.npm_lifecycle_event === 'test')
    notes.push(
      'The other engines, the integrations and the sweeps were left out. Run npm run test:matrix for them.',
    );
  if (notes.length > 0) console.warn(`\n${notes.join('\n')}`);
}
