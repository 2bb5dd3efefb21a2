import { readFileSync } from 'node:fs';
import { Command, CommanderError, InvalidArgumentError } from 'commander';
import type { DataSource } from 'typeorm';
import { withSession } from '../admin/with-session';
import { auditCommand } from './audit-command';
import * as commands from './commands';
import { describeFailure } from './failure';
import { loadDataSource, open } from './load-data-source';
import { Progress, asJson, printable, reserveStdout } from './output';
import { lastCommand, renumberCommand, setCommand } from './run-commands';

const EXIT = { fine: 0, findings: 1, couldNotRun: 2 };

const collect = (value: string, earlier: string[] = []) => [...earlier, value];

function count(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Use a whole number from 1.');
}

function version(): string {
  const manifest = readFileSync(require.resolve('typeorm-numbering/package.json'), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

/** Returns the exit code. */
export async function run(argv: string[]): Promise<number> {
  let code = EXIT.fine;
  let dataSource: DataSource | undefined;
  const progress = new Progress();
  const program = new Command('typeorm-numbering')
    .description('Inspect and maintain the number series of a TypeORM data source.')
    .version(version())
    .option('-d, --dataSource <file>', 'the file that exports the DataSource')
    .option('--json', 'print JSON for scripts')
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', '\nExit codes: 0 fine, 1 findings, 2 could not run.')
    .configureOutput({
      outputError: (text, write) =>
        write(`${text.trimEnd().split('\n').map(printable).join('\n')}\n`),
    })
    .exitOverride();

  function define(usage: string, description: string, handler: commands.Handler): Command {
    return program
      .command(usage)
      .description(description)
      .action(async function (this: Command) {
        const options = this.optsWithGlobals<commands.CommandOptions>();
        if (options.dataSource === undefined)
          throw new Error('Give -d the file that exports your DataSource.');
        const print = options.json ? reserveStdout() : (text: string) => process.stdout.write(text);
        dataSource = await loadDataSource(options.dataSource);
        await open(dataSource);
        const result = await withSession(dataSource, (session) =>
          handler({ session, operands: this.args, options, progress }),
        );
        progress.end();
        print(`${options.json ? asJson(result.data) : result.text}\n`);
        if (result.hasFindings) code = EXIT.findings;
      });
  }
  defineCommands(define);

  try {
    await program.parseAsync(argv);
    return code;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.fine : EXIT.couldNotRun;
    progress.end();
    process.stderr.write(`error: ${describeFailure(error, dataSource)}\n`);
    return EXIT.couldNotRun;
  } finally {
    if (dataSource?.isInitialized) await dataSource.destroy().catch(() => undefined);
  }
}

type Define = (usage: string, description: string, handler: commands.Handler) => Command;

function defineCommands(define: Define): void {
  const dryRun = ['--dry-run', 'say what would change, and write nothing'] as const;
  const scope = [
    '--scope <name=value>',
    'a scope value, or the name alone for NULL; repeat it for several',
    collect,
  ] as const;
  const date = ['--date <date>', 'a date in the period (default: now)'] as const;
  const orderBy = [
    '--order-by <property>',
    'the order to number in; repeat it for several',
    collect,
  ] as const;

  define(
    'status [series...]',
    'list each series with its counters and next values',
    commands.statusCommand,
  ).option('--limit <count>', 'the most counters to list for each series', count, 100);
  define(
    'check',
    'look for bad declarations, missing tables and missing unique indexes',
    commands.checkCommand,
  );
  define(
    'audit [series...]',
    'look for gaps, duplicates, counters behind, and unreadable or missing numbers',
    auditCommand,
  )
    .option(...scope)
    .option('--period <period>', 'a period as the audit names it, or a year')
    .option(
      '--accept <file>',
      'an earlier report from --json, whose gaps are not listed again; repeat it for several',
      collect,
    )
    .option(
      '--explained <file>',
      'an earlier report from --json, none of whose findings is listed again; repeat it for several',
      collect,
    );
  define('sync [series...]', 'raise counters to what the tables hold', commands.syncCommand).option(
    ...dryRun,
  );
  define('backfill [series...]', 'number the rows that have no number', commands.backfillCommand)
    .option(...orderBy)
    .option('--batch-size <count>', 'rows in each transaction (default: 1000)', count)
    .option(...dryRun);
  define('set <series> <value>', 'make a value the next that a series counts', setCommand)
    .option(...scope)
    .option(...date)
    .option('--force', 'allow going backwards')
    .option(...dryRun);
  define('last <series>', 'show the last number of a run', lastCommand)
    .option(...scope)
    .option(...date);
  define('renumber <series>', 'give the rows of one scope and period new numbers', renumberCommand)
    .option(...scope)
    .option(...date)
    .option(...orderBy)
    .option('--force', 'allow it for a @UniqueNumber')
    .option(...dryRun);
}
