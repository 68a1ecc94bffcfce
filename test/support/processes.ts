// Child processes and temporary directories that never outlive their user. Free of vitest, so that
// the benchmark can share them.
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export type RunOptions = SpawnOptions & { input?: string | Uint8Array };

export interface Outcome {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

const undoSteps: (() => unknown)[] = [];

/** Registers a step for `cleanUp`, which test/support/setup.ts calls after each test and each file. */
export function onCleanUp(step: () => unknown): void {
  undoSteps.push(step);
}

/** Where a later `cleanUp` stops: what was made before the mark stays. */
export function cleanUpMark(): number {
  return undoSteps.length;
}

/** Undoes the newest first, and goes on past a step that fails. */
export async function cleanUp(mark = 0): Promise<void> {
  const errors: unknown[] = [];
  for (const step of undoSteps.splice(mark).reverse()) {
    try {
      await step();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

export function temporaryDirectory(parent = tmpdir()): string {
  const path = mkdtempSync(join(parent, 'afad-'));
  onCleanUp(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** Polls until `probe` returns something truthy, and returns that. */
export async function waitFor<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeoutMs = 90_000,
): Promise<NonNullable<T>> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
    await sleep(20);
  }
}

const children = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

export class Child {
  stdout = '';
  stderr = '';
  running = true;
  readonly process: ChildProcess;
  readonly ended: Promise<Outcome>;

  constructor(command: string, args: string[], { input, ...options }: RunOptions = {}) {
    const child = spawn(command, args, options);
    this.process = child;
    children.add(child);
    child.stdout?.setEncoding('utf8').on('data', (text) => {
      this.stdout += text;
    });
    child.stderr?.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    child.on('error', (error) => {
      this.stderr += error.message;
    });
    // A child may exit without reading its input.
    child.stdin?.on('error', () => {}).end(input);
    this.ended = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        this.running = false;
        children.delete(child);
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
    onCleanUp(() => this.abandon());
  }

  get pid(): number {
    return this.process.pid as number;
  }

  signal(name: NodeJS.Signals): Promise<Outcome> {
    this.process.kill(name);
    return this.ended;
  }

  /** Like `waitFor`, but fails at once, with the output, if the child ends first. */
  until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    return waitFor(what, async () => {
      const value = await probe();
      if (value || this.running) return value;
      const { code, signal } = await this.ended;
      throw new Error(`Exit ${code ?? signal} while waiting for ${what}\n${this.stderr}${this.stdout}`);
    });
  }

  /** A grandchild may hold the pipes open, so they are closed from this side. */
  private abandon(): Promise<Outcome> {
    this.process.stdout?.destroy();
    this.process.stderr?.destroy();
    return this.signal('SIGKILL');
  }
}

export function run(command: string, args: string[], options?: RunOptions): Promise<Outcome> {
  return new Child(command, args, options).ended;
}
