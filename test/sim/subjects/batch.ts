import { BLOCK } from '../world.js';
import type { Subject } from './subject.js';

const inFtl = (holds) => (_, drives) => drives.some(({ commands: { ftl } }) => holds(ftl));

export const batch: Subject = {
  blocks: 112,
  hasFailingFlash: true,
  choose: (pick, { profile }) => ({
    spec: {
      engine: 'batch',
      dataDrives: 1,
      parityDrives: 0,
      spares: 0,
      profile: {
        ...profile,
        channels: pick(1, 2),
        diesPerChannel: pick(1, 2, 4),
        pageBytes: pick(1, 2, 2, 4) * BLOCK,
        // With one page, the map is written back before every batch.
        mapCacheBytes: pick(1, 4, 4) * BLOCK,
        spareBlockPercent: 50,
      },
    },
  }),
  phases: {
    "the drive's checkpoint": inFtl(({ checkpointer }) => checkpointer.current !== undefined),
    'a move of GC': inFtl(({ gc }) => gc.victims.some(({ held }) => held.length > 0)),
  },
};
