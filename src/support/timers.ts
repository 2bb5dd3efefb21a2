import * as timers from 'node:timers';

// Taken once, so that an application's tests can fake the timers without stalling its saves.
export const { setImmediate, setTimeout } = timers;

/** Native, even where an application has replaced the global Promise. */
export const nextMicrotask = async () => {};
