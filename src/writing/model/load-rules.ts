import type { ScopeRules } from '../../series/binding/scope-rules';
import type { TableSeries } from '../../series/series';
import { RestartTask } from '../../session/task';
import type { ScopeTexts } from '../../store/keys';

/**
 * Makes sure that the rules of these scopes are known. `perScope` may use the connection, so a task
 * cannot call it. If it has yet to be asked, this throws, and the session asks and restarts the
 * task.
 */
export function restartToLoadRules(
  rules: ScopeRules,
  scopes: { series: TableSeries; scope: ScopeTexts }[],
): void {
  const unknown = scopes.filter(({ series, scope }) => !rules.knows(series, scope));
  if (unknown.length === 0) return;
  throw new RestartTask(async () => {
    for (const { series, scope } of unknown) await rules.load(series, scope);
  });
}
