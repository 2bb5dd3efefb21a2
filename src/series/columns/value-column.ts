import type { Driver } from 'typeorm';
import { invalidDeclaration } from '../../errors/setup-errors';
import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { invalidValue, maximumExceeded } from '../../errors/write-errors';
import type { Dialect } from '../../store/dialect';
import type { ColumnShape, Server } from '../../store/shape';
import type { Column } from '../../typeorm/compat';
import { NumberColumn, holdsIntegers } from './number-column';
import { asDeclared } from './shape';

/** The column behind the `valueColumn` option. Inside the library a bare value is its digits. */
export class ValueColumn extends NumberColumn {
  constructor(subject: Subject, metadata: Column, driver: Driver, dialect: Dialect) {
    requireIntegers(subject, metadata, asDeclared(driver, dialect, metadata));
    super(subject, metadata, driver, dialect);
  }

  override applyShape(real: ColumnShape, server: Server | undefined): void {
    requireIntegers(this.subject, this.metadata, real);
    super.applyShape(real, server);
  }

  /** Throws unless the column can keep this value of a number. Outside strict mode, MySQL would store another. */
  requireStorable(value: string | undefined, number: string | undefined): void {
    const { subject, metadata, range } = this;
    const name = `its valueColumn ${metadata.propertyPath}`;
    if (value === undefined && !this.isNullable) {
      const found =
        number === undefined ? 'the row has no number' : `${show(number)} gives no value`;
      throw invalidValue(subject, `${found}, and ${name} is NOT NULL`, 'Make that column nullable');
    }
    if (value !== undefined && !this.canHold(value))
      throw maximumExceeded(
        subject,
        BigInt(value),
        `the range of ${name}, ${range?.lowest} to ${range?.highest}`,
      );
  }
}

function requireIntegers(subject: Subject, { propertyPath }: Column, shape: ColumnShape): void {
  if (holdsIntegers(shape) && shape.range) return;
  const found = `its valueColumn ${propertyPath} is of type ${shape.type}`;
  throw invalidDeclaration(subject, found, 'Use an integer column');
}
