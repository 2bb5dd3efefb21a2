import type { DataSource } from 'typeorm';
import { unsupportedDriver } from '../../errors/setup-errors';
import type { Subject } from '../../errors/subject';
import type { Dialect } from '../dialect';
import { mysql } from './mysql';
import { postgres } from './postgres';
import { sqlite } from './sqlite';

const DIALECTS: ReadonlyMap<unknown, Dialect> = new Map([
  ['postgres', postgres],
  ['mariadb', mysql],
  ['mysql', mysql],
  ['better-sqlite3', sqlite],
  ['sqlite', sqlite],
  ['sqljs', sqlite],
]);

export function dialectFor(subject: Subject, driverType: unknown): Dialect {
  const dialect = DIALECTS.get(driverType);
  if (!dialect) throw unsupportedDriver(subject, driverType);
  return dialect;
}

/** `undefined` for a driver that is not supported. */
export function dialectOf({ options }: DataSource): Dialect | undefined {
  return DIALECTS.get(options.type);
}
