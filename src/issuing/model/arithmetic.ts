import { staticStart, type SequentialValues, type Series } from '../../series/series';
import { higher } from '../../support/integers';
import type { Request } from './request';

export function countingOf({ values }: Series): SequentialValues {
  return values as SequentialValues;
}

/** The highest value of the series' own steps that is not above a foreign one. */
export function onGrid(series: Series, value: bigint): bigint {
  const { step } = countingOf(series);
  return value - ((((value - (staticStart(series) ?? 0n)) % step) + step) % step);
}

export function valueFollowing({ series, floor }: Request, counter: bigint | undefined): bigint {
  return counter === undefined ? floor : higher(floor, counter + countingOf(series).step);
}

/** Where a counter that has issued nothing holds no value back, even if its start is lowered. */
function unusedCounter(series: Series): bigint {
  const start = staticStart(series) ?? 0n;
  return (start < 1n ? start : 1n) - countingOf(series).step;
}

/** Gives one run's requests their values in order, and returns where the counter must then stand. */
export function assignInOrder<One extends Request>(
  requests: readonly One[],
  counter: bigint | undefined,
  stepOver?: (request: One, value: bigint) => bigint,
): bigint {
  let supplied: Set<bigint | undefined> | undefined;
  for (const { isSupplied, value } of requests) if (isSupplied) (supplied ??= new Set()).add(value);
  let last = counter;
  for (const request of requests) {
    if (request.isSupplied) {
      // A row that gets another date brings its number along, and must not make the count jump.
      last = request.redated
        ? (last ?? unusedCounter(request.series))
        : higher(last, onGrid(request.series, request.value as bigint));
      continue;
    }
    do {
      last = valueFollowing(request, last);
      if (stepOver) last = stepOver(request, last);
    } while (supplied?.has(last));
    request.value = last;
  }
  return last as bigint;
}
