/** The counters for which a statement of this process is under way, and perhaps waits for a lock. */
export class BusyCounters {
  private readonly statementsById = new Map<string, number>();

  has(counterId: string): boolean {
    return this.statementsById.has(counterId);
  }

  /** Lists the counters as busy until the statement has ended. */
  async during<Result>(counterIds: string[], send: () => Promise<Result>): Promise<Result> {
    this.add(counterIds, 1);
    try {
      return await send();
    } finally {
      this.add(counterIds, -1);
    }
  }

  private add(counterIds: string[], change: number): void {
    for (const id of counterIds) {
      const statements = (this.statementsById.get(id) ?? 0) + change;
      if (statements > 0) this.statementsById.set(id, statements);
      else this.statementsById.delete(id);
    }
  }
}
