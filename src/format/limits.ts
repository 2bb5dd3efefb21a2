/** Far above real use. They keep a typing mistake from allocating gigabytes. */
export const LIMITS = {
  formatLength: 1_000,
  fieldWidth: 255,
  entityFields: 8,
  formerFormats: 20,
  patternLength: 1_000,
  alphabetLength: 65_536,
  count: 1_000_000,
} as const;
