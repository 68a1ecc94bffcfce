import fs from 'node:fs';
import { join } from 'node:path';
import { runTool } from './tools.js';

/** Debian's archive, for packages that are better not installed. Private lists need no root and are never stale. */
export async function openArchive(cwd: string) {
  fs.mkdirSync(join(cwd, 'lists/partial'), { recursive: true });
  const apt = ['-q', '-o', `Dir::State::Lists=${cwd}/lists`, '-o', `Dir::Cache=${cwd}`];
  await runTool('apt-get', [...apt, 'update']);
  return {
    depends: (name: string) => runTool('apt-cache', [...apt, 'depends', name]),
    async unpack(name: string) {
      await runTool('apt-get', [...apt, 'download', name], { cwd });
      const archive = fs.readdirSync(cwd).find((file) => file.endsWith('.deb'))!;
      await runTool('dpkg-deb', ['--extract', archive, '.'], { cwd });
    },
  };
}
