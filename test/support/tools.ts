import { describe, it } from 'vitest';
import { findTool, TOOLS } from '../../scripts/debian-tools.js';
import { type Outcome, type RunOptions, run } from './processes.js';

/**
 * A suite that needs commands from the table in scripts/debian-tools.js, or `root` for the right
 * to mount. Without them it is skipped by name, and in CI it fails.
 */
export function describeWith(needs: string[], name: string, suite: () => void): void {
  const unlisted = needs.find((need) => need !== 'root' && !(need in TOOLS));
  if (unlisted) throw new Error(`Add ${unlisted} to scripts/debian-tools.js, or a new machine will lack it`);
  const missing = needs.filter((need) => (need === 'root' ? process.getuid?.() !== 0 : !findTool(need)));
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
