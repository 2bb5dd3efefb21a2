const { EntitySchema } = require('typeorm');
const { defineAttrSequence, defineUniqueNumber } = require('typeorm-numbering');

const id = { type: Number, primary: true, generated: true };

const Invoice = new EntitySchema({
  name: 'Invoice',
  columns: { id, number: { type: String, nullable: true, unique: true }, day: { type: 'date' } },
});
defineUniqueNumber(Invoice, 'number', {
  format: 'INV-#Y-%03i',
  reset: 'yearly',
  date: 'day',
  startValue: 1,
});

const Answer = new EntitySchema({
  name: 'Answer',
  columns: {
    id,
    topic: { type: String, nullable: true },
    number: { type: Number, nullable: true },
  },
});
defineAttrSequence(Answer, 'number', { scope: 'topic' });

module.exports = { Invoice, Answer };
