export default async function stopServers() {
  const { postgres, mariadb, mysql } = globalThis.testServers;
  await Promise.all([postgres.remove(), mariadb?.remove(), mysql?.remove()]);
  if (!mariadb) console.warn('\nMariaDB was left out, because mariadbd is not on the PATH.');
  if (!mysql) console.warn('\nMySQL was left out, because only .ci/run installs it.');
}
