import { BLOCK } from '../world.js';
import { batch } from './batch.js';
import { csal } from './csal.js';
import type { Subject } from './subject.js';
import { swan } from './swan.js';
import { waflash } from './waflash.js';

/** Blocks die young, and there are spares for all of them. */
const wear: Subject = {
  hasFailingFlash: true,
  choose: (pick, { profile }) => ({
    spec: {
      profile: {
        ...profile,
        pageBytes: pick(1, 2) * BLOCK,
        mapsPages: pick(true, false),
        spareBlockPercent: 50,
      },
    },
  }),
  phases: {
    'wear levelling': (_, drives) =>
      drives.some(({ commands: { ftl } }) => ftl.gc.levelling && ftl.collector.victim >= 0),
  },
};

export const SUBJECTS = { plain: { choose: () => ({}) } as Subject, swan, waflash, wear, batch, csal };
export type SubjectName = keyof typeof SUBJECTS;
