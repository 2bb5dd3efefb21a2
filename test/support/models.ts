import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { AttrSequence, NumberingError, UniqueNumber } from 'typeorm-numbering';

export const int = (options = {}) => Column({ type: 'int', ...options });
export const text = (options = {}) => Column({ type: 'varchar', ...options });
export const nullable = Object.freeze({ nullable: true });
export const unique = Object.freeze({ unique: true });

/** An entity class with a generated `id`, and these decorators on its properties and on itself. */
export function model(name, properties, ...classDecorators) {
  const Model = { [name]: class {} }[name];
  for (const [property, decorators] of Object.entries({
    id: PrimaryGeneratedColumn(),
    ...properties,
  })) {
    for (const decorate of [decorators].flat()) decorate(Model.prototype, property);
  }
  for (const decorate of [...classDecorators, Entity()]) decorate(Model);
  return Model;
}

export function sequenced(options = {}, properties = {}, ...classDecorators) {
  return model(
    'Item',
    { number: [AttrSequence(options), int(nullable)], ...properties },
    ...classDecorators,
  );
}

export function formatted(options = {}, properties = {}, ...classDecorators) {
  return model(
    'Invoice',
    { number: [UniqueNumber(options), text(nullable)], ...properties },
    ...classDecorators,
  );
}

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
export const blanks = (count, values = {}) => range(1, count).map(() => ({ ...values }));
export const numbersOf = (rows) => rows.map((row) => row.number);
export const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

/** Asserts a NumberingError with this code, whose message holds each of the texts. */
export async function expectFailure(attempt, code, ...texts) {
  const error = await (async () => (typeof attempt === 'function' ? attempt() : attempt))().then(
    (value) => ({ succeededWith: value }),
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(NumberingError);
  expect({ code: error.code, message: error.message }).toEqual({
    code,
    message: expect.any(String),
  });
  for (const one of texts) expect(error.message).toContain(one);
}

export const INV = Object.freeze({ format: 'INV-#Y-%04i', reset: 'yearly', startValue: 1 });
export const in2026 = Object.freeze({ settings: { now: () => new Date('2026-06-15T12:00:00Z') } });
export const withNumbers = (numbers, values = {}) =>
  numbers.map((number) => ({ number, ...values }));
export const MODES = globalThis.VARIANT === 'one-trip' ? ['commit'] : ['save', 'commit'];
export const drafts = { skip: ({ status }) => status === 'draft' };
export const scoped = (options = {}) =>
  sequenced({ scope: 'tenant', ...options }, { tenant: int() });
