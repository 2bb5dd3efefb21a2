import { scopeNotStorable } from '../series/columns/scope-field';
import { forgetTables, introspect } from '../series/introspect';
import type { Task } from '../session/task';
import { zip } from '../support/collections';
import { attachHeads, lacksHead } from './history/history-rows';
import { hasRun, type Request, type RunRequest } from './model/request';
import { rememberedRun, resolveRuns } from './model/run';

/** Gives each request its run, and each run its history head. Only a run that is new to this process costs anything. */
export async function attachRuns(task: Task, requests: Request[]): Promise<RunRequest[]> {
  for (const request of requests) request.run = rememberedRun(request);
  const unknown = requests.filter(({ run }) => !run || lacksHead(run));
  if (unknown.length > 0) {
    for (const request of unknown) await refuseUnstorableScope(task, request);
    const runs = await resolveRuns(task.db, unknown);
    await attachHeads(task.db, runs);
    for (const [request, run] of zip(unknown, runs)) request.run = run;
  }
  return requests.filter(hasRun);
}

/** If the database stored another value than the one that was counted, two scopes could share a number. */
async function refuseUnstorableScope(task: Task, request: Request): Promise<void> {
  const { series } = request;
  if (!unstorableValueIn(request)) return;
  // The column may have been widened since the library last looked.
  forgetTables(task.db, series);
  await introspect(task, [series]);
  const unstorable = unstorableValueIn(request);
  if (unstorable) throw scopeNotStorable(series.subject, unstorable.name, unstorable.text);
}

function unstorableValueIn({ series, scope }: Request) {
  for (const [field, text] of zip(series.scope, scope))
    if (typeof text === 'string' && field.keeps?.(text) === false)
      return { name: field.name, text };
  return undefined;
}
