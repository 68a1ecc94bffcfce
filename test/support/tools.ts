import { existsSync, readFileSync } from 'node:fs';
import { describe, it } from 'vitest';
import { findTool, TOOLS } from '../../scripts/debian-tools.js';
import { type Outcome, type RunOptions, run } from './processes.js';

/** What a suite may need of the machine, besides commands. */
const CONDITIONS: Record<string, (name: string) => boolean> = {
  root: () => process.getuid?.() === 0,
  'debian-amd64': () =>
    process.arch === 'x64' &&
    existsSync('/etc/os-release') &&
    /^ID=debian$/m.test(readFileSync('/etc/os-release', 'utf8')),
};

/**
 * A suite that needs commands from the table in scripts/debian-tools.js, or the conditions above.
 * Without them it is skipped by name, and in CI it fails.
 */
export function describeWith(needs: string[], name: string, suite: () => void): void {
  const unlisted = needs.find((need) => !(need in CONDITIONS || need in TOOLS));
  if (unlisted) throw new Error(`Add ${unlisted} to scripts/debian-tools.js, or a new machine will lack it`);
  const missing = needs.filter((need) => !(CONDITIONS[need] ?? findTool)(need));
  if (missing.length === 0) {
    describe(name, suite);
  } else if (process.env.CI) {
    it(name, () => {
      throw new Error(`"${name}" needs ${missing.join(', ')}. In CI, no suite is skipped.`);
    });
  } else {
    process.stderr.write(`Skipping "${name}": it needs ${missing.join(', ')}\n`);
    describe.skip(name, suite);
  }
}

/** Runs a tool to its end, whatever its exit status. */
export function tryTool(command: string, args: string[], options?: RunOptions): Promise<Outcome> {
  return run(findTool(command) ?? command, args, options);
}

/** Runs a tool that must succeed, and returns its stdout. */
export async function runTool(command: string, args: string[], options?: RunOptions): Promise<string> {
  const { code, signal, stdout, stderr } = await tryTool(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')}: exit ${code ?? signal}\n${stderr}${stdout}`);
  return stdout;
}
