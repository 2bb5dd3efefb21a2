import { EntitySchema } from 'typeorm';
import { createRequire } from 'node:module';

/** Some workers run the last release, as during a rolling upgrade. */
export const library: typeof import('typeorm-numbering') = createRequire(__filename)(
  process.env.TORTURE_LIBRARY || 'typeorm-numbering',
);
const { defineAttrSequence, defineUniqueNumber } = library;

// No unique index anywhere, so that a duplicate is stored and shows.
function table(name: string, type: 'int' | 'varchar', nullable = false, others = {}) {
  return new EntitySchema({
    name,
    columns: {
      id: { type: 'varchar', length: 36, primary: true },
      scope: { type: 'int' },
      number: { type, nullable },
      ...others,
    },
    indices: [{ columns: ['scope', 'number'] }],
  });
}

export const TABLES = {
  ticket: table('ticket', 'int'),
  invoice: table('invoice', 'varchar'),
  receipt: table('receipt', 'varchar', true),
  parcel: table('parcel', 'int'),
  voucher: table('voucher', 'int'),
  pass: table('pass', 'int'),
  bill: table('bill', 'int', true, {
    draft: { type: 'int', nullable: true },
    memo: { type: 'int', nullable: true },
  }),
};

export const GAPLESS = ['ticket', 'invoice', 'receipt', 'parcel', 'bill'];
export const SCOPED = ['ticket', 'parcel'];

defineAttrSequence(TABLES.ticket, 'number', { scope: 'scope' });
defineUniqueNumber(TABLES.invoice, 'number', { format: 'INV-%06i', startValue: 1 });
// Until the commit, a receipt holds NULL and a parcel a placeholder.
defineUniqueNumber(TABLES.receipt, 'number', {
  format: 'INV-%06i',
  startValue: 1,
  assign: 'commit',
});
defineAttrSequence(TABLES.parcel, 'number', { scope: 'scope', assign: 'commit' });
// A small range, so that draws collide all the time.
defineUniqueNumber(TABLES.voucher, 'number', {
  type: 'random',
  maximum: Math.max(199_999, Number(process.env.TORTURE_NUMBERS ?? 0)),
  maxTries: Infinity,
});
defineAttrSequence(TABLES.pass, 'number', { cache: 25 });
defineAttrSequence(TABLES.bill, 'number', { skip: (bill) => bill['draft'] === 1 });
