import { int, model } from '../../support/models';

/** An entity that has no number. */
export const Other = model('Other', { total: int() });
