import { ManyToOne } from 'typeorm';
import { SnakeNamingStrategy } from 'typeorm-naming-strategies';
import { AttrSequence } from 'typeorm-numbering';
import { open, saveEach, testIf, typeormPackage } from '../support/database';
import { int, model } from '../support/models';

// The package supports no later TypeORM.
testIf(typeormPackage === 'typeorm-0.3')('a snake-case naming strategy', async () => {
  const PurchaseOrder = model('PurchaseOrder', { totalCents: int() });
  const OrderLine = model('OrderLine', {
    purchaseOrder: ManyToOne(() => PurchaseOrder),
    lineNumber: [AttrSequence({ scope: 'purchaseOrder' }), int()],
  });
  const db = await open([PurchaseOrder, OrderLine], { namingStrategy: new SnakeNamingStrategy() });
  const purchaseOrder = await db.manager.save(PurchaseOrder, { totalCents: 1 });
  await db.query('INSERT INTO order_line (purchase_order_id, line_number) VALUES (1, 4)');
  expect(await saveEach(db, OrderLine, [{ purchaseOrder }], 'lineNumber')).toEqual([5]);
  expect(await db.query('SELECT series FROM numbering_counter')).toEqual([
    { series: 'order_line.line_number' },
  ]);
});
