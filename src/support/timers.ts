import * as timers from 'node:timers';

// Taken once, so that an application's tests can fake the timers without stalling its saves.
export const { setImmediate, setTimeout, clearTimeout } = timers;

export const nextTick = () => new Promise((resolve) => setImmediate(resolve));
