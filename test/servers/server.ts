import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

export const HOST = '127.0.0.1';
const NOBODY = 65534;
const START_LIMIT_MS = 120_000;

/** PostgreSQL and PgBouncer refuse to run as root. */
export const unprivileged = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

const handedOut = new Set<number>();

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, HOST);
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  if (handedOut.has(port)) return freePort();
  handedOut.add(port);
  return port;
}

export function scratchFolder(name: string): string {
  const folder = mkdtempSync(join(tmpdir(), `numbering-${name}-`));
  if (unprivileged.uid) chownSync(folder, NOBODY, NOBODY);
  return folder;
}

export function runToEnd(folder: string, command: string, args: string[]): void {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    ...unprivileged,
    cwd: folder,
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(`${command} failed: ${error?.message ?? stdout + stderr}`);
}

interface Recipe {
  folder: string;
  port: number;
  command: string;
  args: string[];
  /** It must read the checkout, which an unprivileged user may not reach. */
  keepsUser?: boolean;
  /** Rejects until the server takes connections. */
  probe(): Promise<unknown>;
  stopSignal: NodeJS.Signals;
  crashSignal: NodeJS.Signals;
}

/** A throwaway server on loopback, with its files in a temporary folder. */
export class Server {
  readonly port: number;
  readonly folder: string;
  private child?: ChildProcess;
  private readonly onExit = () => this.child?.kill(this.recipe.crashSignal);

  constructor(private readonly recipe: Recipe) {
    ({ port: this.port, folder: this.folder } = recipe);
  }

  private get isRunning(): boolean {
    return this.child?.exitCode === null && this.child.signalCode === null;
  }

  async start(): Promise<this> {
    const { command, args, folder, keepsUser, probe } = this.recipe;
    const log = join(folder, 'server.log');
    const output = openSync(log, 'a');
    this.child = spawn(command, args, {
      ...(!keepsUser && unprivileged),
      cwd: folder,
      stdio: ['ignore', output, output],
    });
    process.once('exit', this.onExit);
    const deadline = Date.now() + START_LIMIT_MS;
    while (
      !(await probe().then(
        () => true,
        () => false,
      ))
    ) {
      if (!this.isRunning || Date.now() > deadline) {
        throw new Error(`${command} did not start:\n${readFileSync(log, 'utf8').slice(-3_000)}`);
      }
      await delay(50);
    }
    return this;
  }

  async halt(signal = this.recipe.stopSignal): Promise<void> {
    process.off('exit', this.onExit);
    if (!this.child || !this.isRunning) return;
    const exited = once(this.child, 'exit');
    this.child.kill(signal);
    await exited;
  }

  /** Ends it with no shutdown work, so that it has to recover from its log. */
  async crashAndRestart(): Promise<void> {
    await this.halt(this.recipe.crashSignal);
    await this.start();
  }

  async remove(): Promise<void> {
    await this.halt(this.recipe.crashSignal);
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
