import { expect, it } from 'vitest';
import { startDaemon } from '../support/daemon.js';
import { fioOverNbd } from '../support/fio.js';
import { describeWith } from '../support/tools.js';
import { MIB } from './arrays.js';

const SIZE = 64 * MIB;
const OFF = ['pcLru', 'multiVersion', 'compaction'].flatMap((key) => ['--set', `waflash.${key}=false`]);

async function fillThenScatter(settings: string[]) {
  const drive = '--engine stripe --layout 1+0 --profile waflash --durability process'.split(' ');
  const daemon = await startDaemon(['--size', `${SIZE}`, ...drive, ...settings]);
  await fioOverNbd(daemon.uri, { rw: 'write', bs: '64k', iodepth: 8, size: SIZE, end_fsync: 1 });
  const aligned = (await daemon.stats()).flash;
  const scatter = { rw: 'randwrite', bsrange: '4k-12k', iodepth: 16, norandommap: 1, randseed: 1 };
  await fioOverNbd(daemon.uri, { ...scatter, size: SIZE, io_size: SIZE / 2 });
  return { aligned, scattered: (await daemon.stats()).flash };
}

describeWith(['fio'], 'WAFLASH over NBD', () => {
  it('halves the read-modify-writes of small writes on a filled drive, and adds no work to aligned ones', async () => {
    const baseline = await fillThenScatter(OFF);
    const tamed = await fillThenScatter([]);
    expect(baseline.scattered.readModifyWrites).toBeGreaterThan(SIZE / 2 / (12 * 1024));
    expect(tamed.scattered.readModifyWrites).toBeLessThanOrEqual(baseline.scattered.readModifyWrites / 2);
    expect(tamed.aligned.readBytes).toBeLessThanOrEqual(baseline.aligned.readBytes);
    expect(tamed.aligned.mainProgramBytes).toBeLessThanOrEqual(baseline.aligned.mainProgramBytes);
    expect(baseline.aligned.mainProgramBytes / SIZE).toBeLessThan(1.01);
  });
});
