import { it } from 'vitest';
import { pattern, store } from '../daemon/support.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/tools.js';
import { textOf, useBrowser } from './browser.js';

describeWith(['chromium'], "the batch engine's panel", () => {
  const open = useBrowser();

  it('follows the log inside the drive', async () => {
    const daemon = await startDaemon(['--size', '16MiB', '--engine', 'batch']);
    const page = await open(daemon);
    const sinceStart = (row: string) => textOf(page, `#batch .spread:has-text("${row}") span:last-child`);
    await sinceStart('Log retries').toBe('0');
    await daemon.post('/v1/drives/0/faults', { programFailures: 1 });
    await store(daemon.uri, pattern(1));
    await sinceStart('Log retries').toMatch(/^[1-9]/);
  });
});
