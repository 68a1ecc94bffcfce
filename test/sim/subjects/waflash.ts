import { BLOCK } from '../world.js';
import type { Subject } from './subject.js';

/** Drives that map pages of two to four sectors, with any of WAFLASH's techniques. */
export const waflash: Subject = {
  choose: (pick, { profile }) => ({
    spec: {
      chunkBytes: pick(1, 2, 3) * BLOCK,
      profile: {
        ...profile,
        channels: pick(2, 4),
        mapsPages: true,
        pageBytes: pick(2, 4, 4) * BLOCK,
        writeCacheBytes: pick(4, 8) * BLOCK,
        overprovisionPercent: pick(2, 60, 60),
      },
    },
    tuning: {
      waflash: {
        pcLru: pick(true, true, false),
        multiVersion: pick(true, true, false),
        compaction: pick(true, true, false),
      },
    },
  }),
  phases: {
    'split pages': (_, drives) => drives.some(({ commands: { ftl } }) => ftl.flash.extraVersions > 0),
  },
};
