import { existsSync, mkdirSync, rmdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure, messageOf } from '../errors.js';
import type { Teardown } from '../teardown.js';
import { lockDirectory } from './lock.js';
import { LOCK_FILE } from './survey.js';

/** Takes a directory for one daemon. A start that fails leaves nothing of this behind. */
export class Occupation {
  #kept = false;

  constructor(
    private readonly directory: string,
    private readonly teardown: Teardown,
  ) {}

  create(): void {
    const { directory } = this;
    let outermost: string | undefined;
    try {
      outermost = mkdirSync(directory, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw new Failure(
        `cannot create ${directory} (${messageOf(error)}); name a directory that you may write to`,
      );
    }
    if (outermost === undefined) return;
    const shortest = outermost.length;
    this.#unlessKept(() => {
      for (let path = directory; path.length >= shortest; path = dirname(path)) rmdirSync(path);
    });
  }

  lock(role: 'writer' | 'reader'): void {
    const path = join(this.directory, LOCK_FILE);
    const existed = existsSync(path);
    this.teardown.add(lockDirectory(this.directory, role));
    if (!existed) this.#unlessKept(() => rmSync(path));
  }

  /** Removes these too if the start fails, unless they were there before. */
  expect(paths: string[]): void {
    for (const path of paths.filter((candidate) => !existsSync(candidate)))
      this.#unlessKept(() => rmSync(path));
  }

  keep(): void {
    this.#kept = true;
  }

  #unlessKept(remove: () => void): void {
    this.teardown.add(() => {
      try {
        if (!this.#kept) remove();
      } catch {
        // Never made, or somebody else has put a file there since.
      }
    });
  }
}
