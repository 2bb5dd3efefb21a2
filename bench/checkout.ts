import { setTimeout as delay } from 'node:timers/promises';
import { EntitySchema, type DataSource } from 'typeorm';

const LINES = 3;

/** The unnumbered tables that a checkout also writes to. */
export function checkoutTables(table: string) {
  const [line, ledger] = ['line', 'ledger'].map(
    (name) =>
      new EntitySchema({
        name: `${table}_${name}`,
        columns: {
          id: { type: 'int', primary: true, generated: true },
          documentId: { type: 'int' },
          amount: { type: 'int' },
        },
      }),
  );
  return { line, ledger };
}

interface Shop extends ReturnType<typeof checkoutTables> {
  db: DataSource;
  entity: EntitySchema;
}

/** Saves a document and its lines, reads a row, waits as if for another service, and posts to a ledger. */
export function checkout({ db, entity, line, ledger }: Shop, document: object, waitMs: number) {
  return db.transaction(async (manager) => {
    const { id: documentId } = await manager.save(entity, document);
    const lines = Array.from({ length: LINES }, (_, amount) => ({ documentId, amount }));
    const [{ id }] = await manager.save(line, lines);
    const { amount } = await manager.findOneByOrFail(line, { id });
    if (waitMs > 0) await delay(waitMs);
    await manager.save(ledger, { documentId, amount });
  });
}
