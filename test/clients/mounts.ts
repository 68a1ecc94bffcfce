import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { findTool } from '../../scripts/debian-tools.js';
import { Child, onCleanUp, temporaryDirectory } from '../support/processes.js';
import { runTool, tryTool } from '../support/tools.js';

/** Mounts on a new directory. The clean-up is lazy, since what lies under the mount may hang. */
export async function mount(...args: string[]): Promise<string> {
  const path = temporaryDirectory();
  await runTool('mount', [...args, path]);
  onCleanUp(() => tryTool('umount', ['--lazy', path]));
  return path;
}

/** Shows the export as a file while `use` runs. Nothing of it stays in the page cache afterwards. */
export async function withNbdFile(uri: string, use: (path: string) => Promise<unknown>): Promise<void> {
  const directory = temporaryDirectory();
  const pidFile = join(temporaryDirectory(), 'pid');
  const child = new Child(findTool('nbdfuse')!, ['--pidfile', pidFile, join(directory, 'disk'), uri]);
  const detach = () => tryTool('fusermount3', ['-u', '-z', directory]);
  onCleanUp(detach);
  await child.until('nbdfuse', () => existsSync(pidFile));
  await use(join(directory, 'disk'));
  await detach();
  await child.ended;
}
