import { clearTimeout, setImmediate, setTimeout } from '../support/timers';

/** How long a line may stand still before it leaves the waiting to the database. */
const PATIENCE_MS = 100;

interface Line {
  holder: Ticket;
  waiting: { ticket: Ticket; proceed: (hasStalled: boolean) => void }[];
  timer: NodeJS.Timeout | undefined;
}

/** The counters of one statement, in their lock order. The list's identity stands for the caller. */
export type Ticket = readonly string[];

/**
 * Lets one statement per counter wait in the database, and keeps the rest here: a crowd on one
 * row is slow, while a single waiter takes over the moment that the commit lands.
 * Only an optimisation. The database cannot see it, so nobody waits in a line that has stopped.
 */
export class CounterQueue {
  /** A counter is listed while a statement for it is under way. */
  private readonly lines = new Map<string, Line>();

  isBusy(counter: string): boolean {
    return this.lines.has(counter);
  }

  /** `undefined` when the statement may go at once. Follow with `leave` when it has ended. */
  enter(ticket: Ticket, from = 0): Promise<void> | undefined {
    for (let at = from; at < ticket.length; at++) {
      const counter = ticket[at] as string;
      const line = this.lines.get(counter);
      if (line) {
        // Whoever stalled this line may hold the others too, and each would cost the same wait.
        return wait(line, ticket).then((hasStalled) =>
          hasStalled ? undefined : this.enter(ticket, at + 1),
        );
      }
      this.lines.set(counter, { holder: ticket, waiting: [], timer: undefined });
    }
    return undefined;
  }

  /** A second call does nothing. */
  leave(ticket: Ticket): void {
    for (const counter of ticket) {
      const line = this.lines.get(counter);
      if (line?.holder !== ticket) continue;
      if (line.waiting.length > 0) admit(line, false);
      else this.lines.delete(counter);
    }
  }
}

/** Resolves to whether the line has stalled. */
function wait(line: Line, ticket: Ticket): Promise<boolean> {
  return new Promise((proceed) => {
    line.waiting.push({ ticket, proceed });
    line.timer ??= setTimeout(() => admit(line, true), PATIENCE_MS);
  });
}

/** The last one admitted takes the line over, so a holder that hangs delays others only once. */
function admit(line: Line, hasStalled: boolean): void {
  for (const { ticket, proceed } of line.waiting.splice(0, hasStalled ? Infinity : 1)) {
    line.holder = ticket;
    // Later, so that the caller who now has the row sends its INSERT first.
    setImmediate(proceed, hasStalled);
  }
  if (line.waiting.length > 0) line.timer?.refresh();
  else {
    clearTimeout(line.timer);
    line.timer = undefined;
  }
}
