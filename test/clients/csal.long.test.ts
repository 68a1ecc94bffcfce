import { statSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startDaemon } from '../support/daemon.js';
import { fioOverNbd } from '../support/fio.js';
import { describeWith } from '../support/tools.js';
import { textOf, useBrowser } from '../web/browser.js';
import { expectCleanOffline, MIB, startLoad, usedArray } from './arrays.js';

describeWith(['fio'], 'csal', () => {
  it('keeps an array of 1 TiB sparse', async () => {
    const daemon = await startDaemon(['--engine', 'csal', '--size', '1TiB']);
    await fioOverNbd(daemon.uri, {
      rw: 'randwrite',
      bs: '4k',
      size: 2 ** 40,
      io_size: MIB,
      norandommap: 1,
      verify: 'crc32c',
    });
    await daemon.job('/v1/convert');
    for (const id of [0, 1]) expect(statSync(daemon.drivePath(id)).blocks * 512).toBeLessThan(32 * MIB);
  });

  it.each(['zns', 'block'])('keeps flushed data through kills on %s', async (backend) => {
    const { daemon, ledger } = await usedArray(['--engine', 'csal', '--set', `csal.backend=${backend}`]);
    for (let kill = 0; kill < 3; kill++) {
      const load = startLoad(ledger, daemon.uri);
      await load.writeMore(16 * MIB);
      await daemon.kill();
      await load.ended;
      await daemon.start();
      await ledger.verifyAfterCrash(daemon.uri);
    }
    await expectCleanOffline(daemon);
  });
});

describeWith(['chromium'], "csal's dashboard", () => {
  const open = useBrowser();

  it('shows the caches and each volume, and says that there is no redundancy', async () => {
    const { daemon } = await usedArray(['--engine', 'csal']);
    await daemon.job('/v1/convert');
    const page = await open(daemon);
    const figure = (await daemon.stats()).csal?.volumes[0].writeAmplification.toFixed(2);
    await textOf(page, '#csal').toMatch(
      new RegExp(`no redundancy.*Write cache 0% of .*Map cache .*default ${figure}×`),
    );
  });
});
