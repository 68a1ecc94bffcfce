// One drive whose recoveries from a checkpoint must find the very map that a scan of every line finds.

import { BenchDrive, filled } from '../firmware/bench-drive.js';
import { Violation } from './oracle.js';
import { BLOCK } from './world.js';

/** More than a page of the checkpoint covers. */
const BLOCKS = 1100;
const RUN = Array.from({ length: 8 }, () => filled(1));

/** Returns how many recoveries began from a checkpoint. */
export async function simulateMapCheckpoints(seed: number, crashes = 30) {
  const profile = {
    channels: [2, 4][seed % 2],
    slcPercent: seed % 3 === 0 ? 0 : 5,
    pageBytes: (seed % 5 === 0 ? 2 : 1) * BLOCK,
  };
  const bench = await BenchDrive.create(BLOCKS, profile, seed);
  const { random } = bench;
  const ftl = () => bench.drive.commands.ftl;
  let fromCheckpoint = 0;

  const act = () => {
    const run = RUN.slice(random.below(RUN.length));
    // Half of the commands meet on a few blocks, so that these are often written soon after a deallocation.
    const lba = random.below(2) === 0 ? random.below(BLOCKS - run.length) : 64 * random.below(17);
    const dice = random.below(8);
    if (dice < 2) return bench.flush();
    return dice < 4 ? bench.deallocate(lba, run.length) : bench.write(lba, run, dice === 4);
  };

  const compare = () => {
    if (ftl().checkpoint.mark.version === 0) return;
    fromCheckpoint++;
    if (bench.scanWithoutCheckpoint().map.join() !== bench.map.join())
      throw new Violation(`seed ${seed}: the checkpoint and a scan of every line disagree`);
  };

  for (let crash = 0; crash < crashes; crash++) {
    let writesLeft = random.below([20, 200, 400][random.below(3)]);
    bench.beforeWrite = () => {
      bench.crashed ||= writesLeft-- === 0;
    };
    const checkpoints = bench.counters.mapCheckpoints;
    const strikesAfterCheckpoint = random.below(4) === 0;
    while (!bench.crashed) {
      await act();
      if (strikesAfterCheckpoint && bench.counters.mapCheckpoints > checkpoints) break;
    }
    if (random.below(16) === 0) bench.damageCheckpoint();
    const mounted = await bench.restart(random.below(4) === 0 ? 'process' : 'machine', compare);
    if (mounted.kind !== 'mounted' || mounted.damagedSlots > 0)
      throw new Violation(`seed ${seed}: ${JSON.stringify(mounted)}`);
  }
  return fromCheckpoint;
}
