import { DefaultNamingStrategy } from 'typeorm';

export class ShoutingNames extends DefaultNamingStrategy {
  tableName(target, given) {
    return `t_${super.tableName(target, given)}`;
  }
  columnName(property, given, prefixes) {
    return `C ${super.columnName(property, given, prefixes).toUpperCase()}`;
  }
}
