import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { fioOverNbd } from '../support/fio.js';
import { temporaryDirectory } from '../support/processes.js';
import { describeWith, runTool } from '../support/tools.js';
import { expectBytes, startServer } from './harness.js';
import { MiB, noise } from './memory-device.js';

describeWith(['nbdinfo', 'nbdcopy', 'qemu-img'], 'the NBD server with nbdcopy and qemu-img', () => {
  it('shows nbdinfo its exports and what they can do', async () => {
    const { uri } = await startServer({ tcp: true });
    const { exports, structured } = JSON.parse(await runTool('nbdinfo', ['--list', '--json', uri]));
    expect(structured).toBe(true);
    expect(exports.map((found) => found['export-name'])).toEqual(['default', 'other']);
    expect(exports[0]).toMatchObject({
      contexts: ['base:allocation'],
      is_read_only: false,
      is_rotational: false,
      can_cache: true,
      can_df: true,
      can_fast_zero: true,
      can_flush: true,
      can_fua: true,
      can_multi_conn: true,
      can_trim: true,
      can_zero: true,
      block_size_minimum: 1,
      block_size_maximum: 32 * MiB,
      'export-size': 64 * MiB,
    });
  });

  it.each([
    ['nbdcopy', [], []],
    [
      'nbdcopy',
      ['--request-size=33554432', '--queue-size=67108864'],
      ['--request-size=33554432', '--queue-size=67108864'],
    ],
    ['qemu-img', ['convert', '-n', '-W', '-f', 'raw', '-O', 'raw'], ['convert', '-f', 'raw', '-O', 'raw']],
  ])('round-trips a sparse image with %s %j', async (tool, upload, download) => {
    const { uri } = await startServer({ timing: 'shuffled' });
    const [source, copy] = ['source', 'copy'].map((name) => join(temporaryDirectory(), name));
    const image = noise(64 * MiB).fill(0, 40 * MiB, 60 * MiB);
    writeFileSync(source, image);
    await runTool(tool, [...upload, source, uri]);
    await runTool(tool, [...download, uri, copy]);
    expectBytes(readFileSync(copy), image);
    const map = JSON.parse(await runTool('nbdinfo', ['--map', '--json', uri]));
    expect(map.filter(({ type }) => type & 2)).toMatchObject([{ offset: 40 * MiB, length: 20 * MiB }]);
  });
});

describeWith(['fio'], 'the NBD server with fio', () => {
  it.each(['next tick', 'shuffled'] as const)(
    'verifies 512 B to 1 MiB at depth 32, completing %s',
    async (timing) => {
      const { uri, server } = await startServer({ timing, tcp: timing === 'shuffled' });
      const report = await fioOverNbd(uri, {
        rw: 'randwrite',
        bssplit: '512/30:4k/40:64k/25:1m/5',
        iodepth: 32,
        size: '32m',
        numjobs: 2,
        offset_increment: '32m',
        verify: 'crc32c',
      });
      expect(report.read.io_bytes).toBeGreaterThan(32 * MiB);
      expect(server.counters).toMatchObject({ expelled: 0, rejectedRequests: 0 });
    },
  );
});
