import { in2026 } from './models';
import { seriesOf as openSeries } from './series';

/** Opens an empty database whose clock stands in 2026, and gives the series of the entity's `number`. */
export const seriesOf = (entity, options = in2026) => openSeries(entity, [], options);
