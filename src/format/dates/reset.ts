/** How often a series starts again. Weeks are ISO weeks, from Monday. */
export type Reset = 'hourly' | 'daily' | 'weekly' | 'monthly' | 'quarterly' | 'yearly';

/** The most days that a period of each kind can touch. */
export const DAYS_IN: Record<Reset, number> = {
  hourly: 1,
  daily: 1,
  weekly: 7,
  monthly: 31,
  quarterly: 92,
  yearly: 366,
};

export const RESETS = Object.keys(DAYS_IN) as Reset[];
