import type { Subject } from '../../errors/subject';
import type { Session } from '../../session/session';
import { deleteSeries } from '../../store/counters';
import { inTask } from '../in-transaction';

/** Forgets one generator's counters and claims, or all. Forgetting others' blocks too only leaves gaps. */
export function clear(session: Session, subject: Subject, generator?: string): Promise<void> {
  return inTask(session, subject, async ({ db }) => {
    await deleteSeries(db, subject, generator);
    session.runtime.forgetCounters();
    session.transaction.abandonBlocks();
  });
}
