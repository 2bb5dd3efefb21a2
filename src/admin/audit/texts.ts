import type { Run } from '../../issuing/model/run';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { keyOfScope } from '../../store/keys';
import type { AuditLog } from './log';

/** Finds one text that was printed for two values, as the branches A1 and A both print A11. */
export class TextClashes {
  private readonly seen = new Map<
    string,
    { value: bigint; count: number; clash?: { run: Run; text: string } }
  >();

  add({ run, text }: StoredNumber, value: bigint): void {
    const { format, scope } = run.series;
    if (!format.canRunTogether) return;
    // Scopes that the format prints are meant to differ in their texts.
    const isPrinted = (name = '') =>
      format.fieldPaths.some((path) => `${path}.`.startsWith(`${name}.`));
    const key = keyOfScope(
      [...run.scope.filter((_, at) => !isPrinted(scope[at]?.name)), text],
      run.period,
    );
    const first = this.seen.get(key) ?? { value, count: 0 };
    this.seen.set(key, first);
    first.count++;
    if (first.value !== value) first.clash ??= { run, text };
  }

  logClashes(log: AuditLog): void {
    for (const { clash, count } of this.seen.values())
      if (clash) log.add('duplicates', clash.run, { value: clash.text, count });
  }
}
