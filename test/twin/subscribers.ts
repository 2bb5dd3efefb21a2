import { driver } from '../support/database';

/** The subscribers that a blueprint's application has of its own. */
export function applicationSubscribers({ audit, editor, hasQueryHook }, Log) {
  const unawaited = [];

  function log(verb: string, { metadata, manager, queryRunner }) {
    if (audit === 'none' || metadata.target === Log) return undefined;
    // Outside a transaction, TypeORM itself may release the runner before such a save has begun.
    if (audit !== 'awaited' && !queryRunner.isTransactionActive) return undefined;
    const saving = manager.save(Log, { entry: `${verb} ${metadata.tableName}` });
    // With sql.js, TypeORM mixes up the keys of INSERTs that run side by side.
    if (audit === 'awaited' || driver === 'sqljs') return saving;
    // The script waits for it once the operation is over.
    saving.catch(() => undefined);
    unawaited.push(saving);
    return undefined;
  }

  const auditor = {
    afterInsert: (event) => log('inserted', event),
    afterUpdate: (event) => log('updated', event),
  };

  const editing = {
    beforeUpdate({ entity, databaseEntity, metadata }) {
      if (!entity || !databaseEntity || Object.isFrozen(entity)) return;
      if (editor === 'adds a change') entity.memo = `${databaseEntity.title} edited`;
      // With the library, TypeORM would still rewrite the path of a tree's node.
      if (editor === 'takes a change back' && !metadata.treeType)
        entity.title = databaseEntity.title;
    },
  };

  return {
    subscribers: [auditor, editing, ...(hasQueryHook ? [{ beforeQuery: async () => {} }] : [])],
    /** Resolves when the saves that nobody awaited are over. A lost one shows in the log's table. */
    settled: () => Promise.allSettled(unawaited.splice(0)),
  };
}
