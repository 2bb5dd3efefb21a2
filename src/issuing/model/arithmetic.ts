import { countingOf, staticStart, type Series } from '../../series/series';
import { higher, lower } from '../../support/integers';
import { required } from '../../support/required';
import { valueOfRequest, type Request } from './request';

/** Rounds a value down to one that the series could count, which lies a whole number of steps from its start. */
export function onGrid(series: Series, value: bigint): bigint {
  const { step } = countingOf(series);
  const offset = value - (staticStart(series) ?? 0n);
  return value - (((offset % step) + step) % step);
}

export function valueFollowing({ series, floor }: Request, counter: bigint | undefined): bigint {
  return counter === undefined ? floor : higher(floor, counter + countingOf(series).step);
}

/** Where the counter of an unused run stands. It holds no value back, even if the start is lowered later. */
function unusedCounter(series: Series): bigint {
  return lower(staticStart(series) ?? 0n, 1n) - countingOf(series).step;
}

/**
 * Gives one run's wanted requests their values in order, and returns where the counter must then
 * stand. `stepOver` returns the first usable value from the one that it is given.
 */
export function assignInOrder(
  requests: readonly Request[],
  counter: bigint | undefined,
  stepOver?: (request: Request, value: bigint) => bigint,
): bigint {
  const supplied = new Set(requests.filter(({ isSupplied }) => isSupplied).map(valueOfRequest));
  let last = counter;
  for (const request of requests) {
    if (request.isSupplied) {
      last = counterAfterSupplied(request, last);
      continue;
    }
    do {
      last = valueFollowing(request, last);
      if (stepOver) last = stepOver(request, last);
    } while (supplied.has(last));
    request.value = last;
  }
  return required(last, "a counter's value");
}

function counterAfterSupplied(request: Request, counter: bigint | undefined): bigint {
  // A row that gets another date brings its number along, and must not make the count jump.
  if (request.redated) return counter ?? unusedCounter(request.series);
  return higher(counter, onGrid(request.series, valueOfRequest(request)));
}
